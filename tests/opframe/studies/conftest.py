import shutil
from pathlib import Path

import pytest


@pytest.fixture
def folder(tmp_path):
    """A folder that holds the user's classes."""
    shutil.copy(Path(__file__).with_name("users.py"), tmp_path / "mine.py")
    return tmp_path


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than the runs do, and has tests of its own."""
    monkeypatch.setattr("opframe.studies.report.render", lambda *_: {})
