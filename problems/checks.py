"""The checks of parameters that several problems share."""

from opframe import require

FEWEST_NODES = 8


def check_rates(rate: float, dividend: float) -> None:
    for name, value in ("rate", rate), ("dividend", dividend):
        require(abs(value) <= 1, f"{name} must be from -1 to 1, not {value:g}; 5% is 0.05")


def check_positive(problem: object, *names: str) -> None:
    """Each named parameter is None, or positive and small enough to square."""
    for name in names:
        if (value := getattr(problem, name)) is not None:
            require(1e-100 < value < 1e100, f"{name} must be positive, and not extreme: {value:g}")


def check_nodes(nodes: tuple[int, ...]) -> None:
    require(min(nodes) >= FEWEST_NODES, f"each axis needs at least {FEWEST_NODES} nodes")
