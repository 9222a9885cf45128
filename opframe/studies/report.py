"""Every file of a report, by name."""

import io
import re
import warnings
from collections.abc import Iterator

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from opframe.studies import figures, latex, verdicts
from opframe.studies.page import page
from opframe.studies.sections import Extras, Section, from_extra
from opframe.studies.store import Json


def render(manifest: Json, results: pd.DataFrame, extras: Extras | None) -> dict[str, bytes]:
    files, illustrated = {"results.csv": _csv(results)}, []
    # Under a user's own text.usetex, names would be run as TeX.
    with matplotlib.rc_context({"text.usetex": False, "pdf.fonttype": 42}):
        sections = [*_experiments(manifest, results), *_extra_sections(extras, results)]
        for index, section in enumerate(sections, 1):
            pictures = {}
            for name, figure in section.figures.items():
                stem = f"{index:02}-{_slug(section.title)}-{_slug(name)}".rstrip("-")
                while f"figures/{stem}.pdf" in files:
                    stem += "+"
                files[f"figures/{stem}.pdf"] = _saved(figure, "pdf")
                pictures[name] = _saved(figure, "svg"), figure.get_figwidth()
            illustrated.append((section, pictures))
    files["table.tex"] = latex.tables(sections).encode()
    html = page(manifest["title"], manifest["description"], results, illustrated)
    return files | {"report.html": html.encode(errors="replace")}


def _experiments(manifest: Json, results: pd.DataFrame) -> Iterator[Section]:
    for title, runs in results.groupby("experiment", sort=False):
        table, note = verdicts.what_held(runs)
        yield Section(
            str(title),
            manifest["experiments"].get(title, ""),
            table,
            dict(figures.draw(runs)),
            note,
            verdicts.failures(runs),
            verdicts.every_run(runs),
        )


def _extra_sections(extras: Extras | None, results: pd.DataFrame) -> Iterator[Section]:
    try:
        for extra in extras(results.copy()) if extras else ():
            yield from_extra(*extra)
    except Exception as error:  # The runs are done, and deserve their report.
        message = f"the study's extras failed: {type(error).__name__}: {error}"
        warnings.warn(message, stacklevel=1)
        yield Section("Missing sections", message)


def _csv(results: pd.DataFrame) -> bytes:
    def as_text(value: object) -> object:
        """An apostrophe keeps a spreadsheet from running a name or a message as a formula."""
        if not isinstance(value, str):
            return value
        text = re.sub(r"[\x00-\x1f]+", " ", value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

    words = [name for name, kind in results.dtypes.items() if kind.kind == "O"]
    safe = results.assign(**{str(name): results[name].map(as_text) for name in words})
    return safe.to_csv(index=False, lineterminator="\n").encode()


def _saved(figure: Figure, form: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=form, dpi=150)
    figure.set_layout_engine("none")  # The next format keeps this layout, in half the time.
    return buffer.getvalue()


def _slug(text: str) -> str:
    return "-".join(re.findall(r"[a-z0-9]+", text.lower().replace("'", "")))[:40].rstrip("-")
