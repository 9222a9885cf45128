"""What the tests of the kit share: running one check alone, and making a stepper of a function."""

import math

from opframe import TimeStepper
from opframe.testing import parametrize_checks


def some(names, subject, **options):
    """A few checks alone, as the pytest decorator runs them."""
    tests = parametrize_checks(subject, **options).args[1]
    prefix = tests[0].id.removesuffix("consistency").removesuffix("order")
    runs = {test.id.removeprefix(prefix): test.values[0].args[0] for test in tests}
    return [runs[name]() for name in names]


def only(name, subject, **options):
    return some([name], subject, **options)[0]


def stepper(step, **declarations):
    return type("Mine", (TimeStepper,), {"step": lambda _, *given: step(*given), **declarations})()


def implicit(system, u, dt):
    return system.solve(dt, u)


def trapezoid(system, u, dt):
    return system.solve(dt / 2, u + dt / 2 * system.apply(u))


def always(self, system):
    return math.inf


def up_to(limit):
    """A bound of dt·max|a_ii|, for systems that do not grow."""

    def bound(self, system):
        rate = abs(system.term.diagonal()).max()
        return limit / rate if rate and system.term.metzler().largest_row_sum <= 0 else 0.0

    return bound
