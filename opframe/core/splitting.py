"""Which terms form which part."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import TypeAlias

from opframe.space.term import Term

Parts: TypeAlias = Mapping[str, "Term | Parts"]


class Splitting(ABC):
    """Regroups an operator's terms into named parts that sum to the same matrix."""

    explicit: Collection[str] = ()
    """The names of the parts that steppers should not solve with, such as a mixed derivative."""
    keeps_metzler: bool = False
    """True declares that every part is Metzler whenever the whole is."""

    @abstractmethod
    def split(self, terms: Mapping[str, Term]) -> Parts:
        """The parts that ``terms`` form, in the order that steppers take them.

        A part may be a dict of parts.
        """
