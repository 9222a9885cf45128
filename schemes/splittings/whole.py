"""No splitting."""

from collections.abc import Mapping
from dataclasses import dataclass

from opframe import Splitting, Term


@dataclass(frozen=True)
class NoSplitting(Splitting):
    """One part: the whole operator."""

    keeps_metzler = True

    def split(self, terms: Mapping[str, Term]) -> dict[str, Term]:
        first, *rest = terms.values()
        return {"whole": sum(rest, first)}
