"""The results folder, and the reports that are made from it."""

import csv
import io
import json
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest

import opframe
from opframe import InputError
from opframe.studies import figures, verdicts
from opframe.studies.report import render
from opframe.studies.store import MANIFEST, Store

SAMPLE = Path(__file__).parents[2] / "data" / "formats" / "study-results"
HOSTILE = [
    "<script>alert(1)</script><img src=x onerror=alert(1)>",
    '=HYPERLINK("x"), @a\r\nb',
    r"\input{/nowhere} $^_{ & 100% #~ \end{tabular}",
    "[1] * Σ√T ≥ Padé 中文 😀 \x1b[2J",
    "_hidden $\\frac$",
]


@pytest.fixture
def store(tmp_path):
    return Store(shutil.copytree(SAMPLE, tmp_path / "out"))


@pytest.fixture(scope="module")
def hostile():
    results = opframe.load_results(SAMPLE)
    results["scheme"] = results["scheme"].map(
        dict(zip(results["scheme"].unique(), HOSTILE, strict=True))
    )
    results["experiment"], results["reason"], results["warnings"] = HOSTILE[2], *HOSTILE[:2]
    manifest = {"title": HOSTILE[0], "description": HOSTILE[0], "experiments": {}}
    return render(
        manifest, results, lambda _: [(*HOSTILE[:2], pd.DataFrame({HOSTILE[2]: HOSTILE}))]
    )


def test_the_stored_sample_opens():
    results = opframe.load_results(SAMPLE)
    assert list(results["status"]) == ["ok"] * 3 + ["diverged"] + ["ok"] * 6
    assert list(results["nodes"][:2]) == ["41", "81"]
    assert results["order_in_space"][0] == pytest.approx(2, abs=0.05)
    assert list(results["order_in_time"][4::2]) == pytest.approx([2, 1, 2], abs=0.05)
    assert list(results["width"].unique()) == [0.15, 0.3]
    written = pd.read_csv(SAMPLE / "results.csv")
    assert set(written.columns) <= set(results.columns)
    assert list(written["max_error"]) == pytest.approx(list(results["max_error"]), nan_ok=True)


def test_an_error_that_grows_has_a_negative_order_and_a_cross(store):
    coarse, fine = (store.result(row["key"]) for row in store.manifest()["rows"][:2])
    store.keep(fine["configuration"]["key"], fine | {"max_error": 8 * coarse["max_error"]})
    results = opframe.load_results(store.folder)
    assert results["order_in_space"][0] == pytest.approx(-3)
    table, _ = verdicts.what_held(results[:4])
    assert table.rows[0][table.header.index("Order in space")] == ("-3.00", False)


def test_the_table_says_what_held():
    results = opframe.load_results(SAMPLE)
    table, note = verdicts.what_held(results[:4])
    good, bad = (dict(zip(table.header, row, strict=True)) for row in table.rows)
    assert (good["Finished"], bad["Finished"]) == (("2/2", True), ("1/2", False))
    assert good["Metzler"].held
    assert "81 nodes, dt = 0.0025" in note

    results.loc[4:5, ["declared_order", "minimum", "norm_growth"]] = 3, -1e-3, 1.5
    table, _ = verdicts.what_held(results[4:])
    assert [cell.held for cell in table.rows[0][5:]] == [False, True, False, False, True]
    assert [cell.held for cell in table.rows[1][5:]] == [True] * 5


def test_convergence_is_drawn_with_reference_slopes():
    drawn = dict(figures.draw(opframe.load_results(SAMPLE)[4:]))
    assert list(drawn) == ["time", "work"]
    [axes] = drawn["time"].axes
    for order, line in zip((1, 2), axes.lines[-2:], strict=True):
        (x0, y0), (x1, y1) = line.get_xydata()
        assert y0 / y1 == pytest.approx((x1 / x0) ** order)


def test_a_damaged_run_counts_as_pending_and_a_newer_format_is_refused(store):
    manifest = store.manifest()
    (store.folder / "runs" / f"{manifest['rows'][0]['key']}.json").write_text('{"format_ver')
    assert opframe.load_results(store.folder)["status"][0] == "pending"
    (store.folder / MANIFEST).write_text(json.dumps(manifest | {"format_version": 2}))
    with pytest.raises(InputError, match="format version 2, newer than 1"):
        opframe.load_results(store.folder)
    with pytest.raises(InputError, match="holds no study"):
        opframe.load_results(store.folder.parent)


def test_a_folder_with_someone_elses_report_is_left_untouched(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="not written by a study"), Store(tmp_path).claim():
        pass
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_only_our_own_reports_are_replaced(store):
    others = [store.folder / name for name in ("notes.txt", "figures/b.pdf", "../outside.pdf")]
    with store.claim():
        store.publish({"figures/a.pdf": b"old"})
        for file in others:
            file.write_text("mine")
        manifest = store.manifest()
        manifest["reports"] += ["../outside.pdf", "notes.txt"]
        (store.folder / MANIFEST).write_text(json.dumps(manifest))
        store.begin(manifest)
        with pytest.warns(UserWarning, match="b.pdf is not this study's"):
            store.publish({"figures/b.pdf": b"new"})
    assert not (store.folder / "figures/a.pdf").exists()
    assert [file.read_text() for file in others] == ["mine"] * 3


def test_names_stay_text_in_html_and_the_page_is_self_contained(hostile):
    tags, sources, text = set(), [], []

    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.add(tag)
            tags.update(name for name, _ in attributes)
            sources.extend(value for name, value in attributes if name in ("src", "href"))

        def handle_data(self, data):
            text.append(data.strip())

    Reader().feed(hostile["report.html"].decode())
    assert not tags & {"script", "onerror", "link"}
    assert all(source.startswith(("data:image/svg+xml", "#")) for source in sources)
    assert set(HOSTILE) <= set(text)


def test_names_stay_text_in_csv(hostile):
    rows = list(csv.DictReader(io.StringIO(hostile["results.csv"].decode())))
    assert len(rows) == 10
    assert (rows[0]["scheme"], rows[2]["scheme"]) == (HOSTILE[0], '\'=HYPERLINK("x"), @a b')


def test_figures_are_pdf_files_with_plain_names(hostile):
    names = [name for name in hostile if name.startswith("figures/")]
    assert len(names) == 3
    assert all(hostile[name].startswith(b"%PDF") and name.count("/") == 1 for name in names)


def test_names_stay_text_in_latex(hostile, tmp_path):
    table = hostile["table.tex"].decode("ascii")
    assert r"\textbackslash{}input\{/nowhere\}" in table
    assert r"\input" not in table
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    document = rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_failing_extras_do_not_cost_the_report(store):
    with pytest.warns(UserWarning, match="extras failed: ZeroDivisionError"):
        files = render(store.manifest(), opframe.load_results(store.folder)[3:4], lambda _: 1 / 0)
    assert b"ZeroDivisionError" in files["report.html"]
