"""What the checks found."""

import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

Status = Literal["passed", "failed", "measured", "skipped"]


@dataclass(frozen=True)
class Result:
    """The outcome of one check."""

    status: Status
    """``measured`` is for a property that the subject does not claim. It is never a failure."""
    detail: str
    declared: float | None = None
    measured: float | None = None
    """An order, a step limit in units of 1/max|a_ii|, or whether a property holds."""
    counterexample: Mapping[str, Any] | None = None
    """The smallest input found on which the property fails, as plain lists and numbers."""
    skips: Mapping[str, str] = field(default_factory=dict)
    """The inputs that the subject refused, each with its reason."""

    def __str__(self) -> str:
        return "\n".join([self.detail, *_skip_lines(self.skips), *_example_lines(self)])


@dataclass(frozen=True)
class Report:
    """Every check of one subject, by name. It is true unless a check failed."""

    name: str
    kind: Literal["stepper", "splitting", "operator", "problem"]
    results: Mapping[str, Result]

    @property
    def failures(self) -> list[str]:
        """The names of the checks that failed."""
        return [name for name, result in self.results.items() if result.status == "failed"]

    def __bool__(self) -> bool:
        return not self.failures

    def __str__(self) -> str:
        verdict = f"FAILED {', '.join(self.failures)}" if self.failures else "no broken claim"
        lines = [f"{self.kind} {self.name}: {verdict}"]
        for name, result in self.results.items():
            status = "FAILED" if result.status == "failed" else result.status
            lines.append(
                f"  {name:<18}{status:<10}{textwrap.indent(str(result), ' ' * 30).strip()}"
            )
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values. An infinite figure is the string ``"inf"``."""
        results = {name: _strict(asdict(result)) for name, result in self.results.items()}
        return {"name": self.name, "kind": self.kind, "ok": bool(self), "results": results}


def verdict(claimed: object, holds: object) -> Status:
    return "measured" if not claimed else "passed" if holds else "failed"


def _skip_lines(skips: Mapping[str, str]) -> Iterator[str]:
    for reason in dict.fromkeys(skips.values()):
        inputs = "; ".join(name for name in skips if skips[name] == reason)
        yield from textwrap.wrap(f"skipped ({inputs}): {reason}", 70, subsequent_indent="  ")


def _example_lines(result: Result) -> Iterator[str]:
    for key, value in (result.counterexample or {}).items():
        entries = value.items() if isinstance(value, Mapping) else [("", value)]
        for name, each in entries:
            label = f"  {key}[{name!r}] = " if name else f"  {key} = "
            style: Any = {"float_kind": lambda x: f"{x + 0:.4g}"}
            text = np.array2string(
                np.array(each), 70, separator=", ", prefix=label, formatter=style
            )
            yield label + text


def _strict(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _strict(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_strict(each) for each in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
