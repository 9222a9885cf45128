"""Which edits make a stored run stale."""

import pytest

from opframe import InputError
from opframe.studies.sources import Sources

FILES = {
    "scheme.py": "import numpy, helper\ndef later():\n    from kit.deep import leaf",
    "helper.py": "import scheme",
    "kit/__init__.py": "",
    "kit/deep/leaf.py": "from ..sibling import *",
    "kit/sibling.py": "",
    "kit/unused.py": "",
    "other.py": "",
}
REACHED = ["scheme.py", "helper.py", "kit/__init__.py", "kit/deep/leaf.py", "kit/sibling.py"]


@pytest.fixture
def project(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.parametrize(
    "spec", ["scheme.py:A", "scheme:A(x=1)", "strang(inner=rannacher(scheme.py:A), substeps=2)"]
)
def test_the_digest_follows_imports_and_nothing_else(project, spec):
    changed, before = [], Sources(project).digest([spec])
    for name, text in FILES.items():
        (project / name).write_text(text + "\nx = 1")
        after = Sources(project).digest([spec])
        changed += [name] * (after != before)
        before = after
    assert changed == REACHED


def test_a_moved_study_keeps_its_digest(project, tmp_path_factory):
    before = Sources(project).digest(["scheme.py:A"])
    moved = project.rename(tmp_path_factory.mktemp("elsewhere") / "a (b), c")
    assert Sources(moved).digest(["scheme.py:A"]) == before


def test_installed_code_counts_but_is_not_shipped(project):
    sources = Sources(project)
    sources.digest(["heat", "strang", "scheme.py:A", "pytest:A"])
    assert sources.packages.keys() == {"opframe", "problems", "schemes", "pytest"}
    assert "numpy" not in sources.modules


def test_a_syntax_error_names_its_file_and_line(project):
    (project / "helper.py").write_text("\n\ndef (")
    with pytest.raises(InputError, match=r"helper\.py, line 3"):
        Sources(project).portable("scheme.py:A")
