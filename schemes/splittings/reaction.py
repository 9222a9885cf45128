"""Splitting into transport and reaction."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from opframe import Splitting, Term
from schemes.splittings.direction import ByDirection


@dataclass(frozen=True)
class ByProcess(Splitting):
    """Two parts: transport between nodes, and the reaction within each node.

    The reaction is every term that couples no two nodes in space, and the equation's ``reaction``.
    It is solved node by node. The transport is itself split by direction, for an inner ADI stepper.

    Parameters
    ----------
    imex
        Whether the reaction is explicit, as an IMEX stepper wants.
    """

    imex: bool = False

    @property
    def explicit(self) -> Collection[str]:  # type: ignore[override]
        return ("mixed", "reaction") if self.imex else ("mixed",)

    def split(self, terms: Mapping[str, Term]) -> dict[str, Any]:
        moving = {name: term for name, term in terms.items() if _transports(term)}
        local = [term for name, term in terms.items() if name not in moving]
        parts: dict[str, Any] = {"transport": ByDirection().split(moving)} if moving else {}
        return parts | ({"reaction": sum(local[1:], local[0])} if local else {})


def _transports(term: Term) -> bool:
    space = slice(bool(term.grid.species), None)
    return term.weights is None or any(any(offset[space]) for offset in term.weights)
