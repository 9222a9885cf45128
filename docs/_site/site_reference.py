"""Write a page for each public name and one for the commands, and link the manual to them.

The pages go to ``docs/reference``, which is made anew by each build and is not under Git.
"""

import argparse
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from docutils import nodes
from sphinx.addnodes import desc_annotation, pending_xref
from sphinx.application import Sphinx

MODULES = [
    "opframe",
    "schemes",
    "problems",
    "opframe.testing",
    "opframe.testing.strategies",
    "opframe.plugins",
]
CONTENTS = [*(f"reference/{module}" for module in MODULES), "reference/commands"]
_SHORTER = {
    r"~?[\w.]*(Buffer|_SupportsArray)\b.*_NestedSequence\[[^][]*\]": "array_like",
    r"(~?numpy\.)?ndarray\[.*?dtype\[[^]]*\]\]": "ndarray",
}
_BASES = "object, ABC, tuple, str, Enum, BaseException, Generic, Protocol"


@cache
def _public() -> dict[str, object]:
    """Every public object but the modules, by its full name."""
    found = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in map(importlib.import_module, MODULES)
        for name in sorted(module.__all__, key=str.lower)
    }
    return {name: value for name, value in found.items() if not inspect.ismodule(value)}


def _is_ours(value: object) -> bool:
    return getattr(value, "__module__", "").partition(".")[0] in MODULES


def _summary(value: object) -> str:
    if not (_is_ours(value) and callable(value)):
        return "A type, for annotations."
    return _escaped(" ".join((inspect.getdoc(value) or "").partition("\n\n")[0].split()))


def _title(text: str, line: str = "=") -> str:
    return f"{text}\n{line * len(text)}\n\n"


def _name_page(name: str, value: object) -> str:
    module, _, short = name.rpartition(".")
    page = _title(short) + f".. currentmodule:: {module}\n\n"
    for entry in distribution("opframe").entry_points:
        if entry.value == f"{module}:{short}":
            page += f"Its name in commands, studies and settings is ``{entry.name}``.\n\n"
    if inspect.isfunction(value):
        return f"{page}.. autofunction:: {short}\n"
    if not (inspect.isclass(value) and _is_ours(value)):
        return f"{page}.. py:data:: {short}\n\n   {_summary(value)} It stands for ``{value}``.\n"
    # What comes from a public base is on that base's page. What comes from a private one is here.
    names = {id(each): key for key, each in _public().items()}
    bases = [base for base in value.__mro__[1:] if id(base) in names]
    if bases:
        page += f"It also has the members of :py:class:`~{names[id(bases[0])]}`.\n\n"
    hidden = ", ".join([_BASES, *(each.__name__ for base in bases for each in base.__mro__)])
    page += f".. autoclass:: {short}\n   :members:\n   :inherited-members: {hidden}\n"
    if fields := [key for base in bases for key in inspect.get_annotations(base)]:
        page += f"   :exclude-members: {', '.join(fields)}\n"
    return page


def _module_page(module: str) -> str:
    names = [name for name in _public() if name.rpartition(".")[0] == module]
    rows = "".join(f"   * - `~{name}`\n     - {_summary(_public()[name])}\n" for name in names)
    pages = "".join(f"   {_file_of(name)}\n" for name in names)
    return (
        f"{_title(module)}.. automodule:: {module}\n\n.. list-table::\n\n{rows}\n"
        f".. toctree::\n   :hidden:\n\n{pages}"
    )


def _commands_page() -> str:
    page = _title("Commands")
    for entry in distribution("opframe").entry_points.select(group="opframe.commands"):
        add_arguments = entry.load()
        parser = argparse.ArgumentParser(
            f"opframe {entry.name}",
            description=add_arguments.__doc__,
            formatter_class=lambda prog: argparse.HelpFormatter(prog, width=88),
        )
        add_arguments(parser)
        usage = textwrap.indent(parser.format_help(), "   ")
        page += f"{_title(parser.prog, '-')}.. code-block:: text\n\n{usage}\n"
    return page


def _file_of(name: str) -> str:
    """Some file systems ignore case, and ``greeks`` and ``Greeks`` are both public."""
    return f"{name}-function" if inspect.isfunction(_public()[name]) else name


def _pages() -> Iterator[tuple[str, str]]:
    yield "commands", _commands_page()
    yield from ((module, _module_page(module)) for module in MODULES)
    yield from ((_file_of(name), _name_page(name, value)) for name, value in _public().items())


def _write_pages(app: Sphinx) -> None:
    folder = Path(app.srcdir) / "reference"
    folder.mkdir(exist_ok=True)
    pages = {folder / f"{name}.rst": text for name, text in _pages()}
    for stale in set(folder.glob("*.rst")) - set(pages):
        stale.unlink()
    for path, text in pages.items():
        path.write_text(text, "utf-8")


def _escaped(text: str) -> str:
    """Keep |x| and the stars of a formula from being read as markup, and "A." as a list."""
    text = re.sub(r"^( *)([A-Za-z]\.)(?= |$)", r"\1\\\2", text)
    return re.sub(r"(``.*?``)|(?<!\\)([|*])", lambda found: found[1] or f"\\{found[2]}", text)


def _escape_docstring(app: Sphinx, what, name, value, options, lines: list[str]) -> None:
    lines[:] = [line if ">>> " in line else _escaped(line) for line in lines]
    if what in ("attribute", "property") and lines:
        lines[:0] = "..", ""  # Napoleon takes what precedes a colon on the first line for a type.


def _short(text: str) -> str:
    for long, short in _SHORTER.items():
        text = re.sub(long, short, text)
    return text


def _shorten_types(app: Sphinx, domain, kind, content: nodes.Element) -> None:
    """NumPy's aliases expand to whole lines of type arguments, which tell a reader nothing."""
    for types in app.env.current_document.autodoc_annotations.values():
        types.update({name: _short(text) for name, text in types.items()})
    for annotation in list(content.parent[0].findall(desc_annotation)):
        # Each name is there twice: for when its link is resolved, and for when it is not.
        texts = annotation.findall(nodes.Text)
        text = "".join(each for each in texts if each.parent.get("condition") != "*")
        if _short(text) != text:
            annotation[:] = [nodes.Text(_short(text))]


def _link_names(app: Sphinx, tree: nodes.document) -> None:
    """Link code such as ``Equation`` or ``opframe.solve`` to its page.

    A bare ``solve`` could as well be a method or a command, so functions need their package.
    """
    targets = {name: name for name in _public()}
    targets |= {short: name for name in _public() if (short := name.split(".")[-1])[0].isupper()}
    for code in list(tree.findall(nodes.literal)):
        name = code.astext().partition("(")[0]
        inside = isinstance(code.parent, nodes.reference | nodes.title | pending_xref)
        if name in targets and not inside:
            link = pending_xref(refdomain="py", reftype="obj", reftarget=targets[name])
            code.replace_self(link)
            link += code


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _write_pages)
    app.connect("autodoc-process-docstring", _escape_docstring, priority=400)  # Before Napoleon.
    app.connect("object-description-transform", _shorten_types, priority=400)
    app.connect("doctree-read", _link_names)
