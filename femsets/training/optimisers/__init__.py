"""The optimisers, which move the network's weights to lower the loss."""
