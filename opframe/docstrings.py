"""Reading the ``Parameters`` sections of NumPy-style docstrings.

A class describes only the parameters that it adds. `help`, ``opframe list`` and the manual all
show those together with the inherited ones, so each meaning is written once.
"""

import inspect
import re
import textwrap
from dataclasses import Field
from weakref import WeakKeyDictionary

_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}$", re.MULTILINE)
_ENTRY = re.compile(r"^(\S.*)((?:\n(?: .*|$))*)", re.MULTILINE)

_WRITTEN: WeakKeyDictionary[type, dict[str, str]] = WeakKeyDictionary()
"""The entries that a class's author wrote, for the classes whose docstrings have been added to."""


def sections(docstring: object) -> dict[str, str]:
    """The text under each heading of a docstring. What precedes them all has the heading ``""``."""
    text = inspect.cleandoc(docstring) if isinstance(docstring, str) else ""
    pieces = ["", *_HEADING.split(text)]
    return {
        heading: body.strip("\n") for heading, body in zip(pieces[::2], pieces[1::2], strict=True)
    }


def entries(docstring: object, heading: str = "Parameters") -> dict[str, str]:
    """What one section says of each name. An entry headed ``a, b : float`` describes two."""
    return {
        name.strip(" *"): textwrap.dedent(meaning).strip()
        for names, meaning in _ENTRY.findall(sections(docstring).get(heading, ""))
        for name in names.partition(":")[0].split(",")
    }


def meanings(cls: type) -> dict[str, str]:
    """What a class and its bases say of their parameters. The nearest class has the last word."""
    found: dict[str, str] = {}
    for base in cls.__mro__:
        found |= {name: text for name, text in _own(base).items() if name not in found}
    return found


def inherit_parameters(cls: type) -> None:
    """Add to a new class's docstring what its bases say of the dataclass fields that it inherits.

    This is for ``__init_subclass__``. It leaves alone a class that has no docstring, which is
    every class under ``python -OO``, and a class that has a constructor of its own.
    """
    written = vars(cls).get("__doc__")
    if not isinstance(written, str) or "__init__" in vars(cls):
        return
    own, fields = entries(written), _inherited_fields(cls)
    names_by_meaning: dict[str, list[str]] = {}
    for name, meaning in meanings(cls).items():
        if name in fields and name not in own:
            names_by_meaning.setdefault(meaning, []).append(name)
    if not names_by_meaning:
        return
    parts = sections(written)
    lines = [parts["Parameters"]] if own else []
    for meaning, names in names_by_meaning.items():
        lines += ", ".join(names), textwrap.indent(meaning, "    ")
    parts = {"": parts[""], "Parameters": ""} | parts | {"Parameters": "\n".join(lines)}
    cls.__doc__ = "\n\n".join(
        f"{heading}\n{'-' * len(heading)}\n{body}" if heading else body
        for heading, body in parts.items()
    )
    _WRITTEN[cls] = own


def _own(cls: type) -> dict[str, str]:
    return _WRITTEN[cls] if cls in _WRITTEN else entries(vars(cls).get("__doc__"))


def _inherited_fields(cls: type) -> set[str]:
    """The fields of the bases that the constructor takes. ``@dataclass`` has not yet seen cls."""
    fields: dict[str, object] = {}
    for base in reversed(cls.__mro__[1:]):
        fields |= getattr(base, "__dataclass_fields__", {})
    fields |= {name: value for name, value in vars(cls).items() if isinstance(value, Field)}
    return {name for name, field in fields.items() if isinstance(field, Field) and field.init}
