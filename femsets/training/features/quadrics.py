"""Quadratic functions of position, as symmetric matrices Q with the value pᵀQp at p = (x, 1)."""

import numpy as np


def quadric(origin: np.ndarray, square: np.ndarray, linear: np.ndarray, constant: float) -> np.ndarray:
    """The matrix of yᵀ·square·y + linear·y + constant, where y = x − origin."""
    shift = np.eye(len(origin) + 1)
    shift[:-1, -1] = -origin
    return shift.T @ np.block([[square, linear[:, None] / 2], [linear / 2, constant]]) @ shift


def lifted(points: np.ndarray) -> np.ndarray:
    """`(n, d + 1)` the points with a last coordinate of 1."""
    return np.column_stack([points, np.ones(len(points))])


def values(quadrics: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`(..., n)` from quadrics `(..., d + 1, d + 1)` and points `(n, d)`."""
    return ((lifted(points) @ quadrics) * lifted(points)).sum(-1)
