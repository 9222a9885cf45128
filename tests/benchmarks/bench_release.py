"""The steppers on ``forward`` beside the first release, and unsplit solves in three dimensions."""

from tests.benchmarks.harness import ROOT, Row, peak_megabytes, release, server


def compared(name, theirs, ours, target, repeats):
    """The best of several turns each. One more turn first warms up the kernels."""
    turns = [(theirs(), ours()) for _ in range(repeats + 1)][1:]
    (old, old_error), (new, error) = (min(each) for each in zip(*turns, strict=True))
    detail = (
        f"{new:.3g} s with a max error of {error:.3e}, against {old:.3g} s with {old_error:.3e}"
    )
    met = old >= target * new and error <= 1.001 * old_error
    return Row(name, f"{old / new:.2f}×", f"≥ {target}×", met, detail)


def run():
    with release() as old, server(ROOT) as new:
        for problem, stepper, theirs, target, repeats in (
            ("forward", None, None, 1.6, 20),
            ("forward", "crank-nicolson", "crank-nicolson", 6, 2),
            ("forward", "strang", "strang", 2, 3),
            ("forward", "krylov", "expm", 20, 1),
        ):
            yield compared(
                f"{problem} by {stepper or 'default'}, against {theirs or 'the same'} in 0.1",
                lambda: old(problem, stepper=theirs),  # noqa: B023
                lambda: new(problem, stepper=stepper),  # noqa: B023
                target,
                repeats,
            )
        for stepper in "lie", "strang":
            options = {"stepper": stepper, "parameters": {"accuracy": "high"}}
            new("forward", nodes=(90, 50), until=0.02, **options)
            seconds, error = new("forward", **options)
            detail = f"max error {error:.1e}"
            yield Row(
                f"forward by {stepper}, with accuracy=high", f"{seconds:.1f} s", detail=detail
            )
    cube = "'heat', parameters={'dimensions': 3}, nodes=(100,) * 3, stepper='crank-nicolson'"
    peak = peak_megabytes(cube)
    yield Row("heat on 100³ nodes by crank-nicolson", f"{peak:.0f} MB", "< 2000 MB", peak < 2000)
