"""Sphinx's settings, for `make docs`."""

import re

project = html_title = "lpctorch"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "tutorials",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "capture_repr": (),
    "remove_config_comments": True,
    "write_computation_times": False,
}


def _keep_formulas(app, what, name, obj, options, lines):
    """The bars of |x| and the star of r* are mathematics, not markup."""
    lines[:] = [re.sub(r"(?<=r)\*|\|", r"\\\g<0>", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", _keep_formulas)
