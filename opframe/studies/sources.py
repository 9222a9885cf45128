"""The code that a run depends on: a snapshot to run it from, and a digest to know it by.

Workers import the user's files from the snapshot and not from disk. So a result is stored under
the digest of the code that made it, even if a file is edited meanwhile, and a worker on another
machine needs no copy of the files.
"""

import ast
import hashlib
import importlib.util
import re
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from opframe.errors import InputError, require
from opframe.registry import parse

_CLASS = re.compile(r"(.+\.py|[^\W\d]\w*(?:\.\w+)*):([^\W\d]\w*)")


class Source(NamedTuple):
    path: str
    text: str
    folders: list[str] | None
    """A package's ``__path__``."""


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:20]


def file_digest(path: str | Path) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()[:20]
    except OSError:
        return "missing"


def package_digest(name: str) -> str:
    """Of the Python files of an installed package."""
    spec = importlib.util.find_spec(name)
    folders = (spec and spec.submodule_search_locations) or ()
    files = [file for folder in folders for file in sorted(Path(folder).rglob("*.py"))]
    return digest(*map(file_digest, files or [Path(str(spec and spec.origin))]))


def is_local(name: str, path: str) -> bool:
    """Whether a module is the user's own, and not part of Python or of an installed package."""
    top = name.partition(".")[0]
    installed = top in sys.stdlib_module_names or top in _plugin_packages()
    return not (installed or any(Path(path).is_relative_to(each) for each in _site_folders()))


class Sources:
    """Gathers the modules that specs name, and the local modules that those import."""

    def __init__(self, folder: Path) -> None:
        importlib.invalidate_caches()
        self.folder = folder
        self.modules: dict[str, Source] = {}
        self.packages: dict[str, str] = {}
        self._imports: dict[str, set[str]] = {}
        self._specs: dict[str, tuple[str, set[str]]] = {}
        self._digests: dict[frozenset[str], str] = {}

    def portable(self, spec: str) -> str:
        """``spec``, with each file in it replaced by its module in the snapshot."""
        return self._read(spec)[0]

    def digest(self, specs: Iterable[str]) -> str:
        """Of opframe itself and of everything that ``specs`` reach."""
        roots = frozenset({"opframe"}.union(*(self._read(spec)[1] for spec in specs)))
        if roots not in self._digests:
            reached, queue = set(roots), list(roots)
            while queue:
                found = self._imports.get(queue.pop(), set()) - reached
                reached |= found
                queue += found
            for name in reached - self.modules.keys() - self.packages.keys():
                self.packages[name] = package_digest(name)
            self._digests[roots] = digest(
                *(
                    (name, self.modules[name].text if name in self.modules else self.packages[name])
                    for name in sorted(reached)
                )
            )
        return self._digests[roots]

    def _read(self, spec: str) -> tuple[str, set[str]]:
        if spec not in self._specs:
            name, positional, named = parse(spec)
            name, needs = self._name(name)
            inner = [(f"{key}=", self._read(value)) for key, value in named.items()]
            inner = [("", self._read(value)) for value in positional] + inner
            arguments = ", ".join(key + text for key, (text, _) in inner)
            needs = needs.union(*(more for _, (_, more) in inner))
            text = f"{name}({arguments})" if inner else name
            self._specs[spec] = text if "_study_" in text else spec, needs
        return self._specs[spec]

    def _name(self, name: str) -> tuple[str, set[str]]:
        if not (match := _CLASS.fullmatch(name)):
            return name, {package for each, package in _plugins() if each == name}
        where, attribute = match.groups()
        require(where != "__main__", f"workers cannot see {name}; put the class in a file")
        if not where.endswith(".py"):
            return name, self._import(where, self.folder, named=True)
        path = (self.folder / Path(where).expanduser()).resolve()
        require(path.is_file(), f"there is no file {path}")
        module = f"_study_{digest(where)}"
        self._add(module, str(path), None, path.parent)
        return f"{module}:{attribute}", {module}

    def _import(self, dotted: str, beside: Path, *, named: bool = False) -> set[str]:
        """What importing a module needs: it and its parents, or else its installed package."""
        top = dotted.partition(".")[0]
        if top in _plugin_packages():
            return {top}
        folders: list[str] | None = [*sys.path, str(beside), str(self.folder), str(Path.cwd())]
        needs, name = set[str](), ""
        for part in dotted.split("."):
            name = f"{name}.{part}".lstrip(".")
            # By its last part alone, a namespace package needs no imported parent.
            spec = PathFinder.find_spec(part, folders) if folders else None
            if spec is None:
                break
            inside = spec.submodule_search_locations
            folders = None if inside is None else list(inside)
            path = spec.origin or (folders or [""])[0]
            if not is_local(name, path) or not (spec.origin is None or path.endswith(".py")):
                break
            self._add(name, path, folders, beside if folders or needs else Path(path).parent)
            needs.add(name)
        return {top} if named and not needs and importlib.util.find_spec(top) else needs

    def _add(self, name: str, path: str, folders: list[str] | None, beside: Path) -> None:
        if name in self.modules:
            other = self.modules[name].path
            require(Path(other).samefile(path), f"{other} and {path} are both the module {name}")
            return
        try:
            file = Path(path)
            text = "" if file.is_dir() else importlib.util.decode_source(file.read_bytes())
            tree = ast.parse(text, path)
        except (OSError, SyntaxError, ValueError) as error:
            raise InputError(f"cannot load {path}: {type(error).__name__}: {error}") from error
        self.modules[name] = Source(path, text, folders)
        package = name if folders is not None else name.rpartition(".")[0]
        self._imports[name] = set[str]().union(
            *(self._import(each, beside) for each in _imported(tree, package))
        )


class Snapshot(MetaPathFinder, Loader):
    """Serves the gathered modules to ``import``."""

    def __init__(self, modules: Mapping[str, Iterable[Any]]) -> None:
        self.modules = {name: Source(*source) for name, source in modules.items()}

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if (source := self.modules.get(name)) is None:
            return None
        spec = ModuleSpec(name, self, origin=source.path)
        spec.submodule_search_locations, spec.has_location = source.folders, True
        return spec

    def exec_module(self, module: ModuleType) -> None:
        source = self.modules[module.__name__]
        exec(compile(source.text, source.path, "exec"), vars(module))


def _imported(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)


@cache
def _plugins() -> list[tuple[str, str]]:
    """Each registered name, and the package that it comes from."""
    return [
        (entry.name, entry.module.partition(".")[0])
        for kind in ("problems", "steppers", "splittings")
        for entry in entry_points(group=f"opframe.{kind}")
    ]


@cache
def _plugin_packages() -> set[str]:
    return {"opframe", *(package for _, package in _plugins())}


@cache
def _site_folders() -> list[str]:
    own = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    packages = [each for each in sys.path if Path(each).name in ("site-packages", "dist-packages")]
    return [*own, *packages, site.getusersitepackages()]
