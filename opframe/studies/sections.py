"""What a report is made of, whatever its format, and the sections that a study adds itself."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from opframe.errors import InputError, require, unknown
from opframe.loading import load_module

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Extras = Callable[[pd.DataFrame], Iterable[tuple[str, str, Any]]]
"""Takes the results, and yields a title, a caption and a Matplotlib figure or a DataFrame."""


class Cell(NamedTuple):
    text: str
    held: bool | None = None
    """Whether the property in this column held, if it is one."""


class Table(NamedTuple):
    header: list[str]
    rows: list[list[Cell]]
    words: frozenset[int] = frozenset({0})
    """The columns that hold names or messages, and not numbers."""


@dataclass
class Section:
    title: str
    text: str
    table: Table | None = None
    figures: dict[str, "Figure"] = field(default_factory=dict)
    """By a word or two that tell them apart."""
    note: str = ""
    failures: Table | None = None
    runs: Table | None = None


def load_extras(spec: str, folder: Path) -> Extras | None:
    """The function that ``module:function`` or ``file.py:function`` names."""
    if not spec:
        return None
    where, _, name = spec.rpartition(":")
    require(where, f"extras: expected file.py:function or module:function, not {spec!r}")
    try:
        module = load_module(str(folder / where) if where.endswith(".py") else where)
        if not callable(function := getattr(module, name, None)):
            functions = [key for key, value in vars(module).items() if callable(value)]
            raise unknown("function", name, functions)
    except InputError as error:
        raise InputError(f"extras: {error}") from error
    return function  # type: ignore[no-any-return]


def from_extra(title: str, caption: str, item: Any) -> Section:
    if not isinstance(item, pd.DataFrame):
        require(hasattr(item, "savefig"), f"{title!r} is neither a figure nor a DataFrame")
        return Section(str(title), str(caption), figures={"": item})
    rows = [[Cell(number(value)) for value in row] for row in item.itertuples(index=False)]
    words = frozenset(k for k, kind in enumerate(item.dtypes) if kind.kind not in "iuf")
    return Section(str(title), str(caption), Table(list(map(str, item.columns)), rows, words))


def number(value: Any, form: str = "") -> str:
    """A value for a table, where a dash stands for none."""
    if pd.isna(value) is True:
        return "–"
    if not isinstance(value, float):
        return str(value)
    text = format(value, form or (".2e" if 0 < abs(value) < 0.01 else ".3g"))
    return text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")
