"""The sizes of the unknowns and the coefficients, the operator's smooth modes, and the loss weights that follow."""
