"""Whether a matrix is Metzler, and what to do when it is not."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

Policy = Literal["record", "warn", "raise"]

ROUNDING = 1e-12
"""A negative entry this small beside its row's diagonal is rounding error, not a fault."""


@dataclass(frozen=True)
class MetzlerReport:
    """Whether every off-diagonal entry of A is non-negative.

    If so, exp(tA) ≥ 0 and ‖exp(tA)‖∞ ≤ exp(t · largest_row_sum).

    Parameters
    ----------
    worst_entry
        The most negative off-diagonal entry, or 0.
    worst_node
        The grid indices of that entry's row.
    faulty_share
        The share of rows with a negative off-diagonal entry.
    largest_row_sum
        The largest Σ_j a_ij.
    """

    worst_entry: float
    worst_node: tuple[int, ...] | None
    faulty_share: float
    largest_row_sum: float

    @property
    def is_metzler(self) -> bool:
        """Whether no off-diagonal entry is negative. The report is true just then."""
        return self.worst_node is None

    def __bool__(self) -> bool:
        return self.is_metzler

    def __str__(self) -> str:
        growth = f"largest row sum {self.largest_row_sum:.3g}"
        if self.is_metzler:
            return f"Metzler; {growth}"
        return (
            f"not Metzler in {self.faulty_share:.1%} of rows; "
            f"worst entry {self.worst_entry:.3g} at node {self.worst_node}; {growth}"
        )


def worst_of(reports: Collection[MetzlerReport]) -> MetzlerReport:
    """The worst of each figure."""
    worst = min(reports, key=lambda report: report.worst_entry)
    return replace(
        worst,
        faulty_share=max(report.faulty_share for report in reports),
        largest_row_sum=max(report.largest_row_sum for report in reports),
    )
