"""Sphinx's settings, for `make docs`."""

import re
from pathlib import Path

project = html_title = "lpctorch"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
html_theme = "furo"
html_show_copyright = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]
myst_heading_anchors = 3
default_role = "code"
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


def _open_with_the_readme(app, name, source):
    """Its links lead from the checkout's root, and to the tutorials' scripts, not their pages."""
    if name == "index":
        readme = (Path(app.srcdir).parent / "README.md").read_text(encoding="utf-8")
        readme = re.sub(r"(\]\(tutorials/\w+)\.py", r"\1.rst", readme.replace("](docs/", "]("))
        source[0] = f"{readme}\n{source[0]}"


def setup(app):
    app.connect("source-read", _open_with_the_readme)
    app.connect("autodoc-process-docstring", _keep_formulas)
