"""What a report is made of, whatever its format, and the sections that a study adds itself."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from opframe.errors import require, unknown
from opframe.loading import load_module
from opframe.studies.document import Given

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


class Drawing(NamedTuple):
    name: str
    """A word or two that tell it from the section's other figures."""
    caption: str
    figure: "Figure"


@dataclass
class Section:
    title: str
    text: str
    table: Table | None = None
    drawings: list[Drawing] = field(default_factory=list)
    note: str = ""
    failures: Table | None = None
    runs: Table | None = None


def load_extras(spec: str | Given, folder: Path) -> Any:
    """The function that is given, or that ``module:function`` or ``file.py:function`` names."""
    if isinstance(spec, Given) or not spec:
        return getattr(spec, "value", None)
    where, _, name = spec.rpartition(":")
    require(where, f"expected file.py:function or module:function, not {spec!r}")
    module = load_module(str(folder / where) if where.endswith(".py") else where)
    if not callable(function := getattr(module, name, None)):
        raise unknown("function", name, [k for k, value in vars(module).items() if callable(value)])
    return function


def from_extra(title: object, caption: object, item: Any) -> Section:
    if not isinstance(item, pd.DataFrame | pd.Series):
        figure: Any = getattr(item, "figure", None)  # Axes have one, and a figure is its own.
        require(hasattr(figure, "savefig"), f"{title!r} is neither a figure nor a DataFrame")
        return Section(str(title), str(caption), drawings=[Drawing("", "", figure)])
    frame, index = pd.DataFrame(item), item.index
    # Row numbers say nothing. Any other index, such as the keys of groups, leads each row.
    if any(index.names) or index.dtype.kind not in "iu":
        frame = frame.reset_index(names=[name or "" for name in index.names], allow_duplicates=True)
    names = (name if isinstance(name, tuple) else (name,) for name in frame.columns.tolist())
    header = [" ".join(map(str, parts)).strip() for parts in names]
    rows = [[Cell(number(value)) for value in row] for row in frame.itertuples(index=False)]
    words = frozenset(k for k, kind in enumerate(frame.dtypes) if kind.kind not in "iuf")
    return Section(str(title), str(caption), Table(header, rows, words))


def number(value: Any, form: str = "") -> str:
    """A value for a table, where a dash stands for none."""
    if pd.isna(value) is True:
        return "–"
    if not isinstance(value, float):
        return str(value)
    text = format(value, form or (".2e" if 0 < abs(value) < 0.01 else ".3g"))
    return text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")
