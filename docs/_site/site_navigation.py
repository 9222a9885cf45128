"""Make the sidebar from ordinary Markdown links, so that no page needs Sphinx's own markup.

Each section of ``index.md`` is a group, and holds the pages that its list items start with. A page
with a folder of its own name, such as ``gallery.md``, holds the pages there that it links to.
A page that is in neither fails the build.
"""

import re

from site_reference import CONTENTS
from sphinx.application import Sphinx


def _tree(pages: list[str], caption: str = "") -> str:
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["\n\n```{toctree}", *options, "", *dict.fromkeys(pages), "```\n"])


def _add_trees(app: Sphinx, page: str, source: list[str]) -> None:
    text = source[0]
    trees = []
    if page == "index":
        for caption, body in re.findall(r"^## ([^\n]+)(.*?)(?=^## |\Z)", text, re.M | re.S):
            trees.append(_tree(re.findall(r"^- \[[^]]+\]\(([\w-]+)\.md\)", body, re.M), caption))
    elif page == "api":
        trees.append(_tree(CONTENTS).replace(":hidden:", ":maxdepth: 1"))
        source[0] += "\n## Every name and command in full\n"
    elif below := re.findall(rf"\]\(({re.escape(page)}/[\w-]+)\.md", text):
        trees.append(_tree(below))
    source[0] += "".join(trees)


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_trees)
