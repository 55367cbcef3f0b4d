"""Activity coefficients of liquid mixtures, the one task with no mesh: a mixture is a set of components.

Import from the modules: `settings` and `example` work without RDKit.
"""
