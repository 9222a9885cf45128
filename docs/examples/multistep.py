"""The two-step backward differentiation formula, for steps of any lengths."""

from opframe import System, TimeStepper, Vector


class TwoStep(TimeStepper):
    """BDF2, started by one step of implicit Euler."""

    order = 2
    memory = 1

    def step(self, system: System, u: Vector, dt: float) -> Vector:
        end = system.at(system.time + dt)
        if not system.past:
            return end.solve(dt, u)
        earlier, before = system.past[0]
        w = dt / (system.time - earlier)
        known = ((1 + w) ** 2 * u - w**2 * before) / (1 + 2 * w)
        return end.solve(dt * (1 + w) / (1 + 2 * w), known)
