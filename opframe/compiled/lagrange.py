"""Lagrange's interpolation, in arithmetic that serves both NumPy arrays and compiled kernels."""

from typing import Any


def lagrange_weight(x: Any, nodes: Any, i: int) -> tuple[Any, Any]:
    """The value and slope at x of the polynomial that is 1 at ``nodes[i]`` and 0 at the others."""
    value, slope, scale = 1.0, 0.0, 1.0
    for j in range(len(nodes)):
        if j != i:
            value, slope = value * (x - nodes[j]), slope * (x - nodes[j]) + value
            scale = scale * (nodes[i] - nodes[j])
    return value / scale, slope / scale
