"""The test functions of the weak residual, and the quadrature rules that integrate against them."""
