"""Whether a step is a pure function of its inputs."""

import pickle

import numpy as np

from opframe.core.stepper import TimeStepper
from opframe.space.term import Term
from opframe.testing.cases import Case, advance, samples, within
from opframe.testing.faults import calling, over
from opframe.testing.report import Result
from opframe.testing.search import Search


def inputs_unchanged(stepper: TimeStepper, search: Search) -> Result:
    """A step writes to none of u, A and b."""

    def changed(case: Case) -> list[str]:
        u = case.state.copy()

        def snapshot() -> dict[str, object]:
            systems = list(within(case.system))
            return {
                "u": u.tobytes(),
                "A": [fingerprint(system.term) for system in systems],
                "b": [system.source.tobytes() for system in systems],
            }

        before = snapshot()
        advance(stepper, case.system, u, 0.125)
        return [name for name, now in snapshot().items() if now != before[name]]

    changes, skips = over(samples(), changed)
    if written := sorted({name for names in changes.values() for name in names}):
        return Result("failed", f"step writes to {' and '.join(written)}", True, False, skips=skips)
    return Result("passed", "u, A and b are as they were", True, True, skips=skips)


def repeatability(stepper: TimeStepper, search: Search) -> Result:
    """The same step gives the same bits after another one, and leaves NumPy's generator alone."""

    def repeats(case: Case) -> bool:
        first, _, again = (
            advance(stepper, case.system, scale * case.state, dt)
            for scale, dt in ((1, 0.125), (2, 0.25), (1, 0.125))
        )
        return np.array_equal(first, again)

    def overwrites(case: Case) -> bool:
        with calling("step"):
            first, second = (stepper.step(case.system, case.state.copy(), 0.125) for _ in range(2))
            return bool(np.shares_memory(first, second))

    before = _random_state()
    same, skips = over(samples(), repeats)
    if not all(same.values()):
        return Result("failed", "the same step gave two results", True, False, skips=skips)
    if any(over(samples(), overwrites)[0].values()):
        return Result("failed", "two steps return the same array", True, False, skips=skips)
    if _random_state() != before:
        return Result("failed", "step moves NumPy's global random state", True, False, skips=skips)
    return Result("passed", "the same step gives the same bits", True, True, skips=skips)


def fingerprint(term: Term) -> list[bytes]:
    """A term's entries, in both of the forms that a scheme can reach."""
    return [each.tobytes() for each in (term.matrix.toarray(), *(term.weights or {}).values())]


def _random_state() -> bytes:
    return pickle.dumps(np.random.get_state())  # noqa: NPY002
