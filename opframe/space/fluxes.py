"""Convection and diffusion in flux form."""

import numpy as np
from numpy.typing import ArrayLike

from opframe.arrays import Array
from opframe.errors import require
from opframe.space.grid import Grid, check_axis
from opframe.space.term import Term


def flux_difference(grid: Grid, axis: int, diffusivity: ArrayLike, velocity: ArrayLike = 0) -> Term:
    """∂/∂x (diffusivity·∂u/∂x − velocity·u), by Scharfetter and Gummel's exponential fitting.

    What leaves one cell enters the next, so the mass ``(grid.volumes * u).sum()`` is kept to
    rounding. The term is Metzler at any Péclet number, and of second order once the grid resolves
    the diffusion. Nothing passes through an edge that has no condition. A `Neumann` or `Robin`
    condition sets the flux through its edge, so the mass changes by just that, as long as every
    term along the axis is in flux form.

    Parameters
    ----------
    grid, axis
        The grid, and the number of one of its axes.
    diffusivity
        A number ≥ 0, or one for each node. Between two nodes their mean applies.
    velocity
        Likewise. Where it is positive, the mass moves towards larger x.
    """
    from scipy.special import exprel

    check_axis(grid, axis)
    require(grid.shape[axis] >= 2, f"a flux needs 2 nodes on axis {axis}")
    own, shape = grid.axes[axis], grid.coordinates[axis].shape
    gaps, widths = own._gaps.reshape(shape), own._widths.reshape(shape)
    d, v = grid.field(diffusivity), grid.field(velocity)
    require(not (d < 0).any(), "diffusivity cannot be negative")

    def ahead(field: Array) -> Array:
        """The value at the face after each node, which is 0 past the last."""
        return np.asarray((field + np.roll(field, -1, axis)) / 2 * (gaps > 0))

    conductance, speed = ahead(d) / np.where(gaps > 0, gaps, 1), ahead(v)
    with np.errstate(all="ignore"):  # Without diffusion the Péclet number is infinite.
        fitted = np.where(conductance > 0, conductance / exprel(np.abs(speed) / conductance), 0)
    forth, back = fitted + np.maximum(speed, 0), fitted + np.maximum(-speed, 0)
    step = np.eye(grid.ndim, dtype=int)[axis]
    weights = {
        tuple((-step).tolist()): np.roll(forth, 1, axis) / widths,
        (0,) * grid.ndim: -(forth + np.roll(back, 1, axis)) / widths,
        tuple(step.tolist()): back / widths,
    }
    term = Term(grid, weights)
    if not own.period:
        inward = np.zeros(len(own))
        inward[[0, -1]] = 1, -1
        intake = inward.reshape(shape) / widths
        term._walls = {axis: np.array(np.broadcast_arrays(v * intake, -d * intake))}
    return term
