"""The tables of ``monotone.md``."""

from functools import cache

import opframe
from docs.tables.cells import order, scientific

DEFAULT, FINER = "strang(implicit-euler)", "strang(implicit-euler, substeps=32)"
STEPPERS = DEFAULT, "lie", "lie(expm)", "strang", "frozen(implicit-euler)", "expm"
CASES = {
    "`form=delta`": ("forward(form=delta, stencil={})", {"until": 0.1}),
    "`backward`": ("backward(stencil={})", {"until": 0.1}),
    "T = 1": ("forward(stencil={})", {}),
    "T = 1, dt = 0.1": ("forward(stencil={})", {"dt": 0.1}),
    "T = 1, dt = 1, in steps that double": ("forward(stencil={})", {"dt": 1.0}),
    "T = 1, `grid=sinh`": ("forward(grid=sinh, stencil={})", {}),
    "`american-put`, its defaults": ("american-put(stencil={})", {}),
    "`down-and-out`, its defaults": ("down-and-out(stencil={})", {}),
}


@cache
def forward(stepper, nodes=(200, 100)):
    return opframe.solve(
        "forward(stencil=monotone)", stepper=stepper, nodes=nodes, until=0.1, metzler="raise"
    )


def error(solution):
    return scientific(solution.summary()["l2_error"])


def steppers():
    yield "Stepper", "Error", "Mean Picard iterations"
    for name in STEPPERS:
        solution = forward(name)
        yield f"`{name}`", error(solution), f"{solution.history['iterations'][1:].mean():.1f}"


def grids():
    yield "Nodes", "Default stepper", f"`{FINER}`", "Order of the latter"
    before = None
    for nodes in (50, 25), (100, 50), (200, 100), (400, 200):
        finer = forward(FINER, nodes)
        now = finer.summary()["l2_error"]
        yield (
            "{}×{}".format(*nodes),
            error(forward(DEFAULT, nodes)),
            error(finer),
            order(before, now),
        )
        before = now


def cases():
    yield "Case", "Monotone stencil", "Central stencil"
    for label, (name, settings) in CASES.items():
        solutions = (opframe.solve(name.format(s), **settings) for s in ("monotone", "central"))
        yield label, *map(error, solutions)
