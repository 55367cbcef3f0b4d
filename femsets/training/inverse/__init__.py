"""Inferring parameters from measurements, with local probes or by the shared network, and their standard errors."""
