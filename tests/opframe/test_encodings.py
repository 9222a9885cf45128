"""Output in the narrow encodings that redirection gives on Windows."""

import io
import sys

import pytest

from opframe.cli import main
from opframe.cli.terminal import printable


def redirected(monkeypatch, encoding):
    for name in "stderr", "stdout":
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        monkeypatch.setattr(sys, name, stream)
    return stream.buffer


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii", "shift_jis"])
@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("list", 0),
        ("list forward", 0),
        ("check implicit-euler --examples 1", 0),
        ("solve forward --nodes 20x10 --until 0.02", 0),
        ("solve Σ中\udcff", 2),
    ],
)
def test_every_command_prints_in_any_encoding(monkeypatch, encoding, command, status):
    written = redirected(monkeypatch, encoding)
    assert main(command.split()) == status
    assert (sys.stderr.buffer if status else written).getvalue()


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("utf-8", "Padé: Σ√T ≥ λ², 中 [2J"),
        ("cp1252", r"Padé: Sigma sqrt T >= lambda², \u4e2d [2J"),
        ("ascii", r"Pade: Sigma sqrt T >= lambda^2, \u4e2d [2J"),
    ],
)
def test_only_what_the_encoding_lacks_is_spelled_out(monkeypatch, encoding, shown):
    redirected(monkeypatch, encoding)
    assert printable("Padé: Σ√T ≥ λ², 中\x1b[2J") == shown
