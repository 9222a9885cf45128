"""``opframe list``."""

import argparse
import inspect
import textwrap
from itertools import groupby
from typing import Literal, get_args, get_origin

from opframe.errors import InputError


def listing(parser: argparse.ArgumentParser) -> None:
    """List the problems and the schemes, or describe one of them."""
    parser.add_argument("name", nargs="?", metavar="NAME", help="explain it and its parameters")
    parser.set_defaults(run=lambda arguments: _one(arguments.name) if arguments.name else _all())


def _all() -> None:
    from opframe.registry import KINDS, find, registered

    for base, kind in KINDS.items():
        print(f"{kind.capitalize()}s")
        for name in sorted(registered(base)):
            try:
                summary = (inspect.getdoc(find(base, name)) or "").partition("\n")[0]
            except InputError as error:
                summary = str(error)
            print(f"  {name:<22}{_plain(summary)}")
        print()
    print("'opframe list NAME' shows the parameters. NAME may be module:Class or file.py:Class.")


def _one(name: str) -> None:
    from opframe.docstrings import meanings, sections
    from opframe.parameters import parameters_of
    from opframe.registry import describe, find, kind_of, parse

    cls: type = find(kind_of(name), parse(name)[0])
    parts = sections(inspect.getdoc(cls))
    print(f"{name}\n{textwrap.indent(_plain(parts.pop('')), '  ')}")
    if parameters := parameters_of(cls):
        print("\nParameters")
    meaning = meanings(cls)
    # Neighbours that are described together, such as the two ends of a range, share one text.
    for text, keys in groupby(parameters, key=meaning.get):
        for key in keys:
            hint, default = parameters[key]
            choices = " | ".join(map(str, get_args(hint))) if get_origin(hint) is Literal else ""
            shown = "(required)" if default is inspect.Parameter.empty else describe(default)
            print(f"  {key:<17} {shown:<21} {choices}".rstrip())
        if text:
            print(textwrap.indent(_plain(text), " " * 6))
    for heading, body in parts.items():
        if heading != "Parameters":
            print(f"\n{heading}\n{textwrap.indent(_plain(body), '  ')}")


def _plain(text: str) -> str:
    """A docstring's text without the backquotes that mark code."""
    return text.replace("`", "")
