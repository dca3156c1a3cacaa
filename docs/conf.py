"""Sphinx's settings, for `make docs`."""

import re

project = html_title = "lpctorch"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True


def _keep_formulas(app, what, name, obj, options, lines):
    """The bars of |x| and the star of r* are mathematics, not markup."""
    lines[:] = [re.sub(r"(?<=r)\*|\|", r"\\\g<0>", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", _keep_formulas)
