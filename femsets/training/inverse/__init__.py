"""Inferring parameters from measurements: a warm start before training, and the uncertainty after it."""
