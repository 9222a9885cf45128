"""Output that any terminal or file can take, and progress on a terminal."""

import codecs
import io
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SPELLINGS = {
    **dict(zip("−–—′‘’“”×·≈∂", "---'''\"\"x*~d", strict=True)),
    **{"²": "^2", "³": "^3", "⋯": "...", "∇": "nabla ", "√": " sqrt ", "∞": "inf", "‖": "||"},
    **{"≤": "<=", "≥": ">=", "≠": "!=", "±": "+-", "→": "->", "←": "<-"},
}
_SPELL_OUT = "opframe.spell_out"


def _spelled(character: str) -> str:
    """A character in ASCII: Σ as Sigma, é as e, and one with no such form as its escape."""
    match unicodedata.name(character, "").split():
        case ["GREEK", case, "LETTER", *_, name]:
            name = name.replace("LAMDA", "LAMBDA")
            return name.lower() if case == "SMALL" else name.title()
    parts = unicodedata.normalize("NFKD", character).replace("\N{FRACTION SLASH}", "/")
    bare = "".join(c for c in parts if not unicodedata.combining(c))
    return _SPELLINGS.get(character, bare if bare.isascii() else ascii(character)[1:-1])


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(_SPELL_OUT, _spell_out)


def spell_out_what_cannot_be_encoded() -> None:
    """Keep a narrow encoding, as that of redirected output on Windows, from ending a command."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELL_OUT)


def printable(text: str) -> str:
    """Text as standard output will show it, with nothing that could steer a terminal."""
    encoding = sys.stdout.encoding or "utf-8"
    plain = "".join(each if each.isprintable() else " " for each in text)
    return plain.encode(encoding, _SPELL_OUT).decode(encoding)


@contextmanager
def progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield ``report(done, total)``, which moves a bar if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
        "left",
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
