"""Arrays as text for JSON. `scene.js` unpacks them."""

from base64 import b64encode
from typing import Any

import numpy as np


def span(values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest of the finite values."""
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)


def quantised(values: np.ndarray, size: int = 2) -> dict[str, Any]:
    """`size` bytes a value: low + level · step. The highest level stands for a value that is not finite."""
    (low, high), top = span(values), 256**size - 2
    step = high / top - low / top
    levels = np.where(np.isfinite(values), np.rint((values - low) / (step or 1)).clip(0, top), top + 1)
    return {"low": low, "step": step, "missing": top + 1, "levels": packed(levels.astype(np.uint16))}


def packed(array: np.ndarray) -> dict[str, str]:
    """An array in the smallest type that holds it, little-endian and in base 64."""
    kind = np.dtype(np.float32) if array.dtype.kind == "f" else np.min_scalar_type(int(array.max(initial=0)))
    return {"type": kind.name, "base64": b64encode(array.astype(kind.newbyteorder("<")).tobytes()).decode()}
