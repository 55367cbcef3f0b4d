"""The colours of the text and the outlines in every picture."""

INK = "#20242b"
FAINT = "#8f96a3"
