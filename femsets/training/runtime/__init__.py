"""Where training runs: devices, processes and checkpoints."""
