"""Typeset LaTeX as MathML, which browsers draw themselves, with no script and no download."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def _mathml(node: nodes.Element, display: str) -> str:
    # GitHub needs aligned for several equations in a block, and the converter knows it as align*.
    markup = convert(node.astext().replace("{aligned}", "{align*}"), display=display)
    for command in re.findall(r">(\\[a-zA-Z]+)<", markup):  # It passes on what it does not know.
        logging.getLogger(__name__).warning(f"cannot typeset {command}", location=node)
    return markup


def _inline(writer: HTML5Translator, node: nodes.Element) -> None:
    writer.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _block(writer: HTML5Translator, node: nodes.Element) -> None:
    writer.body.append(f'<div class="math">{_mathml(node, "block")}</div>\n')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
