"""The network as a Field in physical units: its inputs, the derivatives asked of it, and inferred parameters."""
