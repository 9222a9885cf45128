"""Measure the manual's tables, and write them into its pages.

``python -m docs.tables`` does them all. ``python -m docs.tables equations findings:benchop`` does
one page, and one table of another. Run it from the root of the repository, with the extra ``test``.

In ``some-page.md``, the table below the line ``<!-- measured: NAME -->`` comes from the function
NAME in this folder's ``some_page.py``, which yields the header and then each row. A page
with no such file is left alone: ``benchmarks.md`` is written by ``python -m tests.benchmarks``.
"""

import importlib
import re
import sys
import time
from pathlib import Path

from opframe.plugins import atomic_write

DOCS = Path(__file__).parents[1]
TABLE = r"(<!-- measured: ({}) -->\n\n)(?:\|.*\n)+"


def markdown(rows):
    header, *body = rows
    lines = [f"| {' | '.join(map(str, row))} |\n" for row in (header, *body)]
    return "".join([lines[0], "|---" * len(header) + "|\n", *lines[1:]])


def source(page):
    return DOCS / "tables" / f"{page.stem.replace('-', '_')}.py"


def rewrite(page, name):
    module = importlib.import_module(f"docs.tables.{source(page).stem}")
    table = markdown(getattr(module, name)())
    text = re.sub(TABLE.format(name), lambda found: found[1] + table, page.read_text("utf-8"))
    with atomic_write(page) as scratch:
        scratch.write_text(text, "utf-8")


def main(wanted):
    tables = {
        f"{page.stem}:{name}": (page, name)
        for page in sorted(DOCS.glob("*.md"))
        if source(page).exists()
        for _, name in re.findall(TABLE.format(r"\w+"), page.read_text("utf-8"))
    }
    if not set(wanted) <= {*tables, *(page.stem for page, _ in tables.values())}:
        sys.exit(f"name pages or tables among: {', '.join(tables)}")
    for label, (page, name) in tables.items():
        if not wanted or label in wanted or page.stem in wanted:
            began = time.perf_counter()
            rewrite(page, name)
            print(f"{label} took {time.perf_counter() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
