"""What the user says about a file, and what the command says back."""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Options:
    """The flags that bear on reading. None leaves the matter to the file."""

    spot: float | None = None
    rate: float | None = None
    dividend: float | None = None
    date: str | None = None
    style: str | None = None
    kind: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None


def note(topic: str, text: str) -> None:
    """Tell the user of a column or a convention in use."""
    print(f"{topic:<9} {text}", file=sys.stderr)


class QuoteWarning(UserWarning):
    """Something in a file or a flag that may not be what the user meant."""


def warn(text: str) -> None:
    warnings.warn(text, QuoteWarning, stacklevel=2)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 or noun.endswith('s') else 's'}"
