"""A report as one HTML page, with no script and nothing to fetch."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files

import pandas as pd

from opframe.studies.sections import Cell, Section, Table
from opframe.studies.table import PACKAGES
from opframe.studies.verdicts import MOST_ROWS

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_KEY = {
    "Finished": "Runs that reached the end. The columns after the orders cover all of these.",
    "Errors": "At the last time. L² is relative, and over the nodes.",
    "Seconds": "A whole solve on one thread, with no compilation.",
    "Order": "p in max error ∝ hᵖ, by least squares. It is negative if refining does harm. "
    "“1.98 of 2” sets it beside the order that the stepper declares.",
    "Picard converged": "Every step met the tolerance. The number is iterations per step.",
    "Stayed ≥ 0": "The number is the smallest value at any step.",
    "Norm did not grow": "The number is the largest max norm over the first. "
    "Sources and edge data can make it grow in the equation itself.",
    "Metzler": "No off-diagonal entry was negative. Otherwise, the share of rows with one.",
}

Pictures = Mapping[str, tuple[bytes, float]]
"""A section's figures by name, as SVG, each with its width in inches."""


def page(
    title: str,
    description: str,
    results: pd.DataFrame,
    sections: Sequence[tuple[Section, Pictures]],
) -> str:
    links = "".join(
        f'<a href="#s{k}">{escape(section.title)}</a>' for k, (section, _) in enumerate(sections)
    )
    key = "".join(f"<dt>{term}</dt><dd>{meaning}</dd>" for term, meaning in _KEY.items())
    body = "\n".join(
        _section(k, section, pictures, headed=section.title != title)
        for k, (section, pictures) in enumerate(sections)
    )
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{escape(title)}</title>
<style>{files(__package__).joinpath("page.css").read_text(encoding="utf-8")}</style>
</head>
<body>
<header>
<h1>{escape(title)}</h1>
{_paragraphs(description)}
<p class="counts">{_counts(results)}</p>
{f"<nav>{links}</nav>" if len(sections) > 1 else ""}
</header>
{body}
<footer>
<h2>Reading the tables</h2>
<dl>{key}</dl>
<p>{_versions(results)} Every run's full configuration is in results.csv.</p>
</footer>
</body>
</html>
"""


def _section(index: int, section: Section, pictures: Pictures, *, headed: bool) -> str:
    parts = [f"<h2>{escape(section.title)}</h2>" if headed else "", _paragraphs(section.text)]
    if section.table:
        parts += [_table(section.table), f'<p class="note">{escape(section.note)}</p>']
    images = "".join(
        f'<img alt="{escape(f"{section.title} {name}")}" style="width:{inches * 100:.0f}px" '
        f'src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'
        for name, (svg, inches) in pictures.items()
    )
    parts.append(f'<div class="figures">{images}</div>')
    for label, table in ("Why runs failed", section.failures), ("Run by run", section.runs):
        if table:
            opened = " open" if table is section.failures and len(table.rows) <= 6 else ""
            label += f" (the first {MOST_ROWS})" if len(table.rows) == MOST_ROWS else ""
            parts.append(f"<details{opened}><summary>{label}</summary>{_table(table)}</details>")
    return f'<section id="s{index}">\n' + "\n".join(filter(None, parts)) + "\n</section>"


def _table(table: Table) -> str:
    kinds = [' class="words"' if k in table.words else "" for k in range(len(table.header))]
    head = "".join(
        f"<th{k}>{escape(name)}</th>" for k, name in zip(kinds, table.header, strict=True)
    )
    rows = "\n".join(
        "<tr>"
        + "".join(f"<td{k}>{_cell(c)}</td>" for k, c in zip(kinds, row, strict=True))
        + "</tr>"
        for row in table.rows
    )
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead>\n{rows}</table></div>'


def _cell(cell: Cell) -> str:
    marks = {None: "", True: ' <b class="yes">✓</b>', False: ' <b class="no">✗</b>'}
    return escape(cell.text) + marks[cell.held]


def _paragraphs(text: str) -> str:
    return "".join(f"<p>{escape(each)}</p>" for each in text.split("\n\n") if each.strip())


def _counts(results: pd.DataFrame) -> str:
    counts = results["status"].value_counts()
    return f"<span>{len(results):,} run{'s' * (len(results) != 1)}</span>" + "".join(
        f'<span class="{"yes" if status == "ok" else "no"}">{count:,} {escape(str(status))}</span>'
        for status, count in counts.items()
    )


def _versions(results: pd.DataFrame) -> str:
    used = {
        name: " and ".join(filter(None, results[f"{name}_version"].unique())) for name in PACKAGES
    }
    listed = ", ".join(f"{name} {versions}" for name, versions in used.items() if versions)
    return f"Run with {escape(listed)}." if listed else ""
