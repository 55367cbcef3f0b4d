"""Networks that map point sets to jets of the solution."""

from femsets.networks.features import Shape, Start
from femsets.networks.jets import Orders
from femsets.networks.layers import Sets, Tape
from femsets.networks.network import build_network

__all__ = ["Orders", "Sets", "Shape", "Start", "Tape", "build_network"]
