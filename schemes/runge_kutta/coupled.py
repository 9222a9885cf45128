"""The stages of a fully implicit Runge–Kutta method, which are solved for together."""

from typing import Any

import numpy as np

from opframe import Array, DivergenceError, System, Vector

_TOLERANCE, _NOISE = 1e-13, 1e-9
_MOST_ITERATIONS = 100


def coupled_slopes(a: Array, c: Array, system: System, u: Vector, dt: float) -> Array:
    """The k with k_i = F(t + c_i·dt, u + dt·Σ a_ij·k_j), by Newton's method with one Jacobian."""
    from scipy.linalg import schur

    triangle, basis = schur(a, output="complex")
    stages = [system.at(system.time + node * dt) for node in c.tolist()]
    middle = system.time + dt / 2
    jacobian = system.jacobian(middle, u)
    constant = all(stage.is_linear and stage.term is jacobian.term for stage in stages)
    slopes: Any = np.zeros((c.size, u.size), np.result_type(u, dt, system.time))
    last = np.inf
    for _ in range(_MOST_ITERATIONS):
        values = u + dt * (a @ slopes)
        residual = [stage.apply(y) for stage, y in zip(stages, values, strict=True)] - slopes
        # In Schur's basis the stages follow one from another, each by a complex solve.
        move = basis.conj().T @ residual
        for i in reversed(range(c.size)):
            if i + 1 < c.size:
                move[i] += dt * jacobian.apply(triangle[i, i + 1 :] @ move[i + 1 :])
            move[i] = jacobian.solve(dt * triangle[i, i], move[i])
        move = basis @ move
        slopes = slopes + (move if np.iscomplexobj(slopes) else move.real)
        size, scale = np.abs(dt * move).max(), max(np.abs(values).max(), np.abs(dt * slopes).max())
        if constant or size <= _TOLERANCE * scale or last <= size <= _NOISE * scale:
            return np.asarray(slopes)
        if not np.isfinite(size):
            break
        if size > 0.3 * last:
            jacobian = system.jacobian(middle, u + dt * (a @ slopes).mean(axis=0))
        last = size
    raise DivergenceError("Newton's method finds no solution of the coupled stages")
