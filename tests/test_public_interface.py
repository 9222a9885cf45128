"""The public interface, pinned in ``data/interface.txt``, and its description in the manual.

``python -m tests.test_public_interface`` prints the record as it stands. A release may add lines,
and optional arguments to a line. It may take nothing away.
"""

import argparse
import dataclasses
import importlib
import inspect
import re
from importlib.metadata import distribution
from pathlib import Path
from types import FunctionType, MethodType

from opframe.marching.solving import Options

ROOT = Path(__file__).parents[1]
MODULES = ["opframe", "opframe.testing", "opframe.testing.strategies", "schemes", "problems"]
RESULTS = ("Solution", "Step", "Report", "Result", "ImpliedVolatility")  # Not built by users.


def exported():
    for module in map(importlib.import_module, MODULES):
        for name in sorted(module.__all__):
            yield module.__name__, name, getattr(module, name)


def signature(function):
    found = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def members(cls):
    fields = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    ours = [base for base in cls.__mro__ if base.__module__.partition(".")[0] in MODULES]
    for name in sorted({*fields, *(name for base in ours for name in vars(base))}):
        if not name.startswith("_"):
            value = getattr(cls, name, None)
            yield name + (signature(value) if isinstance(value, FunctionType | MethodType) else "")


def record():
    for module, name, value in exported():
        if inspect.isfunction(value):
            yield f"{module}.{name}{signature(value)}"
        elif inspect.isclass(value) and value.__module__.partition(".")[0] in MODULES:
            built = not (name.endswith((*RESULTS, "Error", "Warning", "Status")))
            yield f"{module}.{name}{signature(value) if built else ''}"
            yield from (f"{module}.{name}.{member}" for member in members(value))
        else:
            yield f"{module}.{name}"
    yield from (f"option {name}" for name in Options.__annotations__)
    for entry in sorted(distribution("opframe").entry_points, key=lambda e: (e.group, e.name)):
        yield f"{entry.group} {entry.name}"
        if entry.group == "opframe.commands":
            parser = argparse.ArgumentParser(add_help=False)
            entry.load()(parser)
            for action in parser._actions:
                yield f"opframe {entry.name} {' '.join(action.option_strings) or action.metavar}"


def test_the_interface_is_the_pinned_one():
    assert list(record()) == (ROOT / "tests/data/interface.txt").read_text("utf-8").splitlines()


def test_the_reference_describes_every_public_name():
    words = set(re.findall(r"\w+", (ROOT / "docs/api.md").read_text("utf-8")))
    assert [name for _, name, _ in exported() if name not in words] == []


def test_each_package_ships_its_types():
    assert all((ROOT / name / "py.typed").exists() for name in ("opframe", "schemes", "problems"))


if __name__ == "__main__":
    print(*record(), sep="\n")
