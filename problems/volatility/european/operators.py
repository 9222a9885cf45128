"""The right-hand sides of the European equations, at fixed (u, v)."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from opframe import Array, Grid, Operator, Term, upwind_difference
from opframe.compiled.diagonals import GRAIN
from opframe.compiled.jit import kernel, unsigned
from opframe.compiled.threads import in_chunks
from problems.volatility.european.frame import Frame, exercise_chance, vega
from problems.volatility.lattice import Lattice, Pair
from problems.volatility.level_set import Accuracy, LevelSet, Stencil

Form = Literal["gradient", "delta"]

_TINY = 1e-100


class Diffusion(LevelSet):
    """e = k·(−n, (1 − n)/m), with n = s_v/(m·s_u + s_v) or n = N(d₂).

    d₂ takes the deviation of ln S, which is s itself unless ``deviation(t, s)`` says otherwise.
    """

    def __init__(
        self,
        grid: Grid,
        frame: Frame,
        form: Form = "gradient",
        stencil: Stencil = "central",
        accuracy: Accuracy = "standard",
        *,
        printed: bool = False,
        deviation: Callable[[float, Array], Array] = lambda t, s: s,
    ) -> None:
        super().__init__(grid, stencil, accuracy)
        self._frame, self._form, self._deviation = frame, form, deviation
        self._drift = frame.printed_drift if printed else frame.drift

    def geometry(self, t: float, s: Array) -> tuple[Pair, Pair]:
        u, v = self.grid.coordinates
        m, drift = float(self._frame.stretch(t)), self._drift(t, u, v)
        if self._form == "gradient" and self.order == 2:
            along_u, along_v = np.empty((2, *s.shape))
            along, arguments = (
                (along_u, along_v),
                (s, u.ravel(), v.ravel(), m, self.lattice.metrics),
            )
            in_chunks(_level_direction, len(s), *arguments, *along, grain=GRAIN // v.size + 1)
            return along, drift
        k = self._frame.moneyness(t, u, v)
        if self._form == "gradient":
            # s rises with both prices, and dropping a negative derivative keeps n within [0, 1].
            s_u, s_v = (np.maximum(each, _TINY) for each in self.normal(s))
            n = s_v / (m * s_u + s_v)
        else:
            n = exercise_chance(k, self._deviation(t, s))
        return (-k * n, k * (1 - n) / m), drift

    def jacobian(self, t: float, u: Array) -> dict[str, Term] | None:
        """L, and how its diffusion changes with s and turns with ∇s, which acts like a drift."""
        if self.is_metzler or self._form != "gradient":
            return None
        lattice, m = self.lattice, float(self._frame.stretch(t))
        k, root = self._frame.moneyness(t, *self.grid.coordinates), np.sqrt(np.maximum(u, 1e-100))
        (a, b), (n_u, n_v) = self.geometry(t, u)[0], self.normal(u)
        s_uu, s_uv, s_vv = lattice.hessian(u)
        pull_u, pull_v = a * s_uu + b * s_uv, a * s_uv + b * s_vv
        # The change of the diffusion term with n, and that of n with the normal where not clipped.
        turn = -(u**2) / t * k * (pull_u + pull_v / m)
        turn = np.where((n_u > 0) & (n_v > 0), turn * m / (m * n_u + n_v) ** 2, 0)
        own = Term(self.grid, {(0, 0): u / (2 * t) * (a * pull_u + b * pull_v)})
        of_root = Term(self.grid, {(0, 0): 0.5 / root})
        terms = self.assemble(t, u)
        for axis, name, weight in (0, "x", -turn * n_v), (1, "y", turn * n_u):
            terms[name] = terms[name] + own + lattice.derivative(axis) @ of_root * weight
        return terms


@kernel
def _level_direction(
    start: int, stop: int, s: Array, u: Array, v: Array, m: float, metrics: tuple[Array, ...],
    along_u: Array, along_v: Array,
) -> None:  # fmt: skip
    """e from central differences of √s, in one pass. Nothing reads it on the edges."""
    (rows, columns), density_v = s.shape, metrics[1]
    below, own, above = np.zeros(columns), np.zeros(columns), np.zeros(columns)
    for i in range(start - 2, stop):
        below, own, above, row = own, above, below, s[min(max(i + 1, 0), rows - 1)]
        for j in range(columns):
            above[j] = np.sqrt(max(row[j], 0.0))
        if i < start:  # These rows only fill the window.
            continue
        first, second = along_u[i], along_v[i]
        first[0] = first[-1] = second[0] = second[-1] = 0
        density_u, call = metrics[0][i], u[i]
        for j in range(unsigned(1), unsigned(columns - 1)):
            s_u = max((above[j] - below[j]) * density_u, _TINY)
            s_v = max((own[j + unsigned(1)] - own[j - unsigned(1)]) * density_v[j], _TINY)
            weight = (1 - call + m * v[j]) / (m * s_u + s_v)
            first[j], second[j] = -weight * s_v, weight * s_u


class Theta(Operator):
    """s_t = −Θ·s_Z + drift · ∇s + s/(2t), with Θ = s·vega/(2t) and s_Z = s_u + s_v/m."""

    def __init__(self, grid: Grid, frame: Frame, order: int) -> None:
        super().__init__(grid)
        self.order, self.is_metzler = order, order == 1
        self._frame, self._upwind, self._lattice = frame, order, Lattice(grid)
        self._chart, self._rates = self.chart()

    def chart(self) -> tuple[Grid, Pair]:
        """The coordinates to take differences in, and their derivatives in u and v.

        They are roots of the prices, so that the differences are exact near the corner u = v = 0,
        where s is linear in the prices. An error made there travels along the line k = 1 as a
        ridge too narrow for any grid, and would cost half an order in the max norm.
        """
        u, v = self.grid.coordinates
        chart = Grid(np.arctanh(np.sqrt(u)).ravel(), np.sqrt(v).ravel())
        return chart, (0.5 / np.sqrt(u) / (1 - u), 0.5 / np.sqrt(v))

    def velocity(self, t: float, s: Array, k: Array, m: float) -> Pair:
        """The coefficients of s_u and of s_v/m."""
        theta = s * vega(k, s) / (2 * t)
        return -theta, -theta

    def assemble(self, t: float, u: Array) -> dict[str, Term]:
        point = self.grid.coordinates
        m = float(self._frame.stretch(t))
        along_u, along_put = self.velocity(t, u, self._frame.moneyness(t, *point), m)
        speeds = along_u, along_put / m + self._frame.drift(t, *point)[1]
        terms = {
            name: upwind_difference(self._chart, k, speed * self._rates[k], order=self._upwind)
            for k, (name, speed) in enumerate(zip("xy", speeds, strict=True))
        }
        return self._lattice.on_grid(terms | {"growth": Term(self.grid, {(0, 0): 1 / (2 * t)})})


class Hyperbolic(Theta):
    """`Theta` plus s²·k·vega/(2t) · c·s_Z·(s_k − N(d₂)·s_Z), with c = ∂d₂/∂s.

    The added term is zero on the exact solution. One factor s_Z is frozen.
    """

    def chart(self) -> tuple[Grid, Pair]:
        """The added term smooths the ridge away, and the grid's own cells then do best."""
        return self._lattice.cells, self._lattice.density

    def velocity(self, t: float, s: Array, k: Array, m: float) -> Pair:
        along_u, along_put = super().velocity(t, s, k, m)
        s_u, s_v = self._lattice.gradient(s)
        weight = -along_u * s * k * (np.log(k) / s**2 - 0.5) * (s_u + s_v / m)
        n = exercise_chance(k, s)
        return along_u - weight * n, along_put + weight * (1 - n)


class Taylor(Operator):
    """The first-order change of s along each node's path, from closed-form Greeks alone.

    Theta takes s/(2t) away, the √t in s gives it back, and the node's motion adds m′·v·N(d₂)/vega.
    The printed update lacks the second of these.
    """

    is_metzler = True

    def __init__(self, grid: Grid, frame: Frame, *, printed: bool) -> None:
        super().__init__(grid)
        self._frame, self._printed = frame, printed

    def assemble(self, t: float, u: Array) -> dict[str, Term]:
        frame, point = self._frame, self.grid.coordinates
        k = frame.moneyness(t, *point)
        motion = frame.drift(t, *point)[1] * frame.stretch(t) * exercise_chance(k, u) / vega(k, u)
        return {"greeks": Term(self.grid, {(0, 0): motion / u - self._printed / (2 * t)})}
