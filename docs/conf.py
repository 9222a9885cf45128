"""The manual as a site: ``python -m sphinx -W docs build/site``. It needs no network."""

import sys
from pathlib import Path

import opframe

HELPERS = Path(__file__).parent / "_site"
sys.path.insert(0, str(HELPERS))

project = "opframe"
release = opframe.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "site_maths",
    "site_navigation",
    "site_reference",
]

# Pages are written in the Markdown that GitHub shows too.
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = myst_dmath_allow_space = False  # "$5 and $6" is money.
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
smartquotes_action = "D"  # Only dashes: a curled quote would spoil a prime in a formula.

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_attr_annotations = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"opframe {release}"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_search_scorer = str(HELPERS / "ranking.js")
html_math_renderer = "mathml"
