"""The loss as blocks of residuals (strong, weak, measured and prior), with their Jacobian."""
