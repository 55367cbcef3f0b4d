"""The residuals at random points: what they are, and where they are drawn."""
