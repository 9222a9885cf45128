"""The ``opframe`` command.

A subcommand is an entry point in the group ``opframe.commands``. It names a function that takes an
``argparse`` parser, adds its arguments and calls ``parser.set_defaults(run=...)``. The first line
of its docstring is its summary. Its module must import quickly, since ``--help`` loads them all.
"""

import argparse
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import entry_points
from typing import NoReturn

from opframe import __version__
from opframe.cli.terminal import spell_out_what_cannot_be_encoded
from opframe.errors import InputError, OpframeError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="opframe",
        description="Sparse-matrix operators with pluggable schemes.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"opframe {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for entry in entry_points(group="opframe.commands"):
        try:
            configure = entry.load()
        except Exception as error:  # One broken plug-in must not take the other commands with it.
            _say("warning", f"cannot load the command {entry.name!r} from {entry.module}: {error}")
            continue
        summary = (configure.__doc__ or "").strip().partition("\n")[0]
        configure(
            commands.add_parser(entry.name, help=summary, description=summary, allow_abbrev=False)
        )
    return parser


def _say(level: str, message: object) -> None:
    print(f"opframe: {level}: {' '.join(str(message).split())}", file=sys.stderr)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say("note", record.getMessage())


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0, 1 for a failed run, 2 for bad input, 130 for Ctrl-C."""
    spell_out_what_cannot_be_encoded()
    logger, notes = logging.getLogger("opframe"), _Notes()
    logger.setLevel(logging.INFO)
    logger.addHandler(notes)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            arguments = _parser().parse_args(argv)
            return int(arguments.run(arguments) or 0)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (OpframeError, OSError, MemoryError) as error:
        _say("error", str(error) or "out of memory")
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    finally:
        logger.removeHandler(notes)
