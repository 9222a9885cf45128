"""The code that a run depends on: a snapshot to run it from, and a digest to know it by.

Workers import the user's files from the snapshot and not from disk. So a result is stored under
the digest of the code that made it, even if a file is edited meanwhile, and a worker on another
machine needs no copy of the files. What has no file, as in a notebook, is pickled whole.
"""

import ast
import hashlib
import importlib.util
import os
import re
import site
import sys
import sysconfig
from abc import ABCMeta
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from opframe.compiled.cache import EDITION
from opframe.errors import InputError, require
from opframe.loading import FILE_MODULE, loading, module_name
from opframe.registry import KINDS, parse
from opframe.studies.document import Given
from opframe.studies.pickling import pack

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
    """A hash of the Python files of an installed package."""
    spec = importlib.util.find_spec(name)
    folders = (spec and spec.submodule_search_locations) or ()
    files = [file for folder in folders for file in sorted(Path(folder).rglob("*.py"))]
    return digest(*map(file_digest, files or [Path(str(spec and spec.origin))]))


def is_local(name: str, path: str) -> bool:
    """Whether a module is the user's own, and not part of Python or of an installed package."""
    top = name.partition(".")[0]
    installed = top in sys.stdlib_module_names or top in _plugin_packages()
    return not (installed or any(Path(path).is_relative_to(each) for each in _site_folders()))


class _Packed(NamedTuple):
    portable: Any
    identity: Any
    """A hash that is the same for an equal value in another process, or in a folder that moved."""
    needs: set[str]


class Sources:
    """Gathers the modules that settings name or use, and the local modules that those import."""

    def __init__(self, folder: Path) -> None:
        importlib.invalidate_caches()
        self.folder = folder
        self.modules: dict[str, Source] = {}
        self.packages: dict[str, str] = {}
        self._imports: dict[str, set[str]] = {}
        self._packed: dict[str | Given, _Packed] = {}
        self._digests: dict[frozenset[str], str] = {}

    def portable(self, value: Any) -> Any:
        """A setting for a worker: files become modules of the snapshot, and objects pickles."""
        return self._pack(value).portable

    def digest(self, values: Iterable[Any]) -> str:
        """A hash of some settings, of all the code that they reach, and of opframe itself."""
        packed = list(map(self._pack, values))
        roots = frozenset({"opframe"}.union(*(each.needs for each in packed)))
        if roots not in self._digests:
            reached, queue = set(roots), list(roots)
            while queue:
                found = self._imports.get(queue.pop(), set()) - reached
                reached |= found
                queue += found
            for name in reached - self.modules.keys() - self.packages.keys():
                self.packages[name] = package_digest(name)
            # A file's module is named after its whole path, which must be free to move.
            code = {**self.packages, **{name: each.text for name, each in self.modules.items()}}
            named = ((name.partition(FILE_MODULE)[0], code[name]) for name in reached)
            self._digests[roots] = digest(sorted(named))
        return digest([each.identity for each in packed], self._digests[roots])

    def _pack(self, value: Any) -> _Packed:
        if not isinstance(value, str | Given):
            return _Packed(value, value, set())
        if value not in self._packed:
            self._packed[value] = (
                self._spec(value) if isinstance(value, str) else self._object(value)
            )
        return self._packed[value]

    def _spec(self, spec: str) -> _Packed:
        try:
            written, positional, named = parse(spec)
        except InputError:  # It may be a parameter's text. If it is a name, a worker objects.
            return _Packed(spec, spec, set())
        name, needs = self._name(written)
        given = [*(("", each) for each in positional), *((f"{k}=", v) for k, v in named.items())]
        inner = [(key, self._pack(value)) for key, value in given]
        arguments = ", ".join(key + each.portable for key, each in inner)
        changed = name != written or any(each.portable != each.identity for _, each in inner)
        text = f"{name}({arguments})" if inner else name
        return _Packed(text if changed else spec, spec, needs.union(*(x.needs for _, x in inner)))

    def _object(self, given: Given) -> _Packed:
        needs: set[str] = set()

        @cache
        def importable(name: str) -> bool:
            if name == "__main__":
                return False
            members = vars(sys.modules[name]) if sys.modules.get(name) else {}
            file = Path(members.get("__file__") or self.folder / "-")
            local = file.suffix == ".py" and is_local(name, str(file))
            installed = members.get("__spec__") is not None and not local
            # An installed package counts in the digest if it has schemes, as when it is named.
            named = installed and any(map(_is_scheme_class, members.values()))
            needs.update(self._import(name, file.parent, named=named))
            shipped = name in self.modules and self.modules[name].path == str(file)
            return shipped or installed or not members

        try:
            text, identity = pack(given.value, importable)
        except Exception as error:
            raise InputError(f"cannot send {given} to a worker: {error}") from error
        return _Packed({"pickle": text}, identity, needs)

    def _name(self, name: str) -> tuple[str, set[str]]:
        if not (match := _CLASS.fullmatch(name)):
            return name, {package for each, package in _plugins() if each == name}
        where, attribute = match.groups()
        require(
            where != "__main__",
            f"workers cannot see {name}; give the class itself, and not its name",
        )
        if not where.endswith(".py"):
            return name, self._import(where, self.folder, named=True)
        with loading(where):
            path = (self.folder / Path(where).expanduser()).resolve()
        require(os.path.isfile(path), f"there is no file {path}")
        module = module_name(path)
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
        self._edition = digest(self.modules)

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if (source := self.modules.get(name)) is None:
            return None
        spec = ModuleSpec(name, self, origin=source.path)
        spec.submodule_search_locations, spec.has_location = source.folders, True
        return spec

    def exec_module(self, module: ModuleType) -> None:
        source = self.modules[module.__name__]
        vars(module)[EDITION] = self._edition
        exec(compile(source.text, source.path, "exec"), vars(module))


def _is_scheme_class(value: object) -> bool:
    return type(value) is ABCMeta and issubclass(value, tuple(KINDS))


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
        for kind in KINDS.values()
        for entry in entry_points(group=f"opframe.{kind}s")
    ]


@cache
def _plugin_packages() -> set[str]:
    return {"opframe", *(package for _, package in _plugins())}


@cache
def _site_folders() -> list[str]:
    own = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    packages = [each for each in sys.path if Path(each).name in ("site-packages", "dist-packages")]
    return [*own, *packages, site.getusersitepackages()]
