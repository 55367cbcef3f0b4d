"""A trained network in the forms that other programs take: a torch module and an ONNX file."""

from femsets.export.module import Surrogate

__all__ = ["Surrogate"]
