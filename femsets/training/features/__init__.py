"""Where the network's features start: singular functions, thermal layers and wave numbers."""
