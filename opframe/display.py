"""How objects show themselves in a notebook."""

from collections.abc import Mapping
from html import escape


def table(title: str, facts: Mapping[str, object]) -> str:
    """A small HTML table with a row for each fact."""
    cell = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(str(fact))}</td></tr>"
        for name, fact in facts.items()
    )
    return f"<table><caption {cell}>{escape(title)}</caption>{rows}</table>"
