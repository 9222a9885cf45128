"""``opframe list``."""

import argparse
import inspect
import textwrap
from typing import Literal, get_args, get_origin

from opframe.errors import InputError


def listing(parser: argparse.ArgumentParser) -> None:
    """List the problems and the schemes, or describe one of them."""
    parser.add_argument("name", nargs="?", metavar="NAME", help="show its parameters and defaults")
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
            print(f"  {name:<22}{summary}")
        print()
    print("'opframe list NAME' shows the parameters. NAME may be module:Class or file.py:Class.")


def _one(name: str) -> None:
    from opframe.parameters import parameters_of
    from opframe.registry import describe, find, kind_of, parse

    cls: type = find(kind_of(name), parse(name)[0])
    print(f"{name}\n{textwrap.indent(inspect.getdoc(cls) or '', '  ')}")
    if parameters := parameters_of(cls):
        print("\nParameters")
    for key, (hint, default) in parameters.items():
        choices = " | ".join(map(str, get_args(hint))) if get_origin(hint) is Literal else ""
        shown = "(required)" if default is inspect.Parameter.empty else describe(default)
        print(f"  {key:<18}{shown:<22}{choices}".rstrip())
