"""A report's tables in LaTeX that needs no package."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable

from opframe.studies.sections import Cell, Section, Table

_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma "  # noqa: SIM905
        "tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split(),
        strict=True,
    )
)
_SYMBOLS = {"×": "times", "≥": "ge", "≤": "le", "√": "surd", "∞": "infty", "±": "pm", "‖": "|"}
_ESCAPES = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    # After a line break, LaTeX would take these for its options.
    **{character: f"{{{character}}}" for character in "[]*"},
    **{character: f"${character}$" for character in "<>|"},
    **{character: f"$\\{name}$" for character, name in (_GREEK | _SYMBOLS).items()},
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    '"': r"\texttt{\char34}",
    "`": "{`}",
    "-": "-{}",
    "–": "--{}",
    "−": "$-$",
    "²": "$^2$",
    "…": r"\ldots{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_PAGE = 40  # Rows; a tabular cannot break across pages.
_LONGEST = 300  # Characters in a cell.


def tables(sections: Iterable[Section]) -> str:
    blocks = [
        _tabular(section.title, section.table, section.table.rows[start : start + _PAGE])
        for section in sections
        if section.table
        for start in range(0, len(section.table.rows), _PAGE)
    ]
    return "\n\\bigskip\n\n".join(blocks)


def escape(text: str) -> str:
    """Text that prints as itself. A character that the standard fonts lack prints as its code."""
    return "".join(map(_character, " ".join(text.split())))


def _character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if " " <= character <= "~":
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"


def _tabular(title: str, table: Table, rows: list[list[Cell]]) -> str:
    widths = [max(len(row[k].text) for row in rows) for k in range(len(table.header))]
    shapes = [
        "r" if k not in table.words else "l" if width <= 22 else "p{3.6cm}"
        for k, width in enumerate(widths)
    ]
    header = [
        rf"\shortstack[{'l' if k in table.words else 'r'}]{{{_two_lines(name)}}}"
        for k, name in enumerate(table.header)
    ]
    body = [
        [("\\raggedright " if shape[0] == "p" else "") + _cell(cell) for cell, shape in pairs]
        for pairs in (zip(row, shapes, strict=True) for row in rows)
    ]
    lines = [
        r"\noindent{\scriptsize\setlength{\tabcolsep}{3pt}\renewcommand{\arraystretch}{1.25}%",
        rf"\begin{{tabular}}{{{''.join(shapes)}}}",
        rf"\multicolumn{{{len(shapes)}}}{{l}}{{\textbf{{{escape(title[:_LONGEST])}}}}} \\[2pt]",
        r"\hline",
        " & ".join(header) + r" \\",
        r"\hline",
        *(" & ".join(cells) + r" \tabularnewline" for cells in body),
        r"\hline",
        r"\end{tabular}}",
    ]
    return "\n".join(lines) + "\n"


def _two_lines(name: str) -> str:
    words = name.split(" ")
    half = (len(words) + 1) // 2
    return r"\\".join(rf"\strut {escape(' '.join(each))}" for each in (words[:half], words[half:]))


def _cell(cell: Cell) -> str:
    if power := re.fullmatch(r"(-?[0-9.]+)e(-?[0-9]+)", cell.text):
        text = rf"${power[1]}{{\cdot}}10^{{{power[2]}}}$"
    elif re.fullmatch(r"-[0-9.]+", cell.text):
        text = f"${cell.text}$"
    else:
        # Specs are long words, which may have to break.
        words = (textwrap.wrap(word, 12) for word in cell.text[:_LONGEST].split())
        text = " ".join(
            (r"\allowbreak{}" if len(pieces) > 2 else "").join(map(escape, pieces))
            for pieces in words
        )
    return text + {None: "", True: r" $\surd$", False: r" $\times$"}[cell.held]
