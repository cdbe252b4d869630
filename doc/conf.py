"""Sphinx settings."""

import os
from importlib import import_module

# Keep progress bars out of the gallery's output. tqdm reads this when it is first imported.
os.environ["TQDM_MININTERVAL"] = "inf"

project = "sknetpop"
author = "The sknetpop developers"
copyright = author
release = import_module("sknetpop").__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_sidebars = {"quickstart": []}
