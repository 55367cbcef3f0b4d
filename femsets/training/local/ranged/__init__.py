"""Heads over ranges of parameters, as fixed modes times amplitudes that are fitted to many designs."""
