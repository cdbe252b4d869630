"""Sphinx settings."""

import os
import re
import runpy
import tempfile
from importlib import import_module
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

# Keep progress bars out of the gallery's output. tqdm reads this when it is first imported.
os.environ["TQDM_MININTERVAL"] = "inf"

project = "sknetpop"
author = "The sknetpop developers"
copyright = author
release = import_module("sknetpop").__version__


def lacks_data(example):
    """Run a real example up to its first cell, by which it has exited if its data are missing."""
    with tempfile.TemporaryDirectory() as folder:
        start = Path(folder, "start.py")
        start.write_text(example.read_text("utf-8").split("# %%")[0], "utf-8")
        try:
            runpy.run_path(str(start))
        except SystemExit as reason:
            print(f"{example.name}: {reason}")
            return True
    return False


SKIPPED = [x.stem for x in Path(__file__).parents[1].glob("examples/real/*.py") if lacks_data(x)]

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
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
    "filename_pattern": "".join(f"(?!.*{name})" for name in SKIPPED).join(["^", ".*plot_"]),
    "subsection_order": ["../examples/real", "../examples/methods"],
    "within_subsection_order": "FileNameSortKey",
    "ignore_repr_types": r"matplotlib|numpy\.ndarray",
    "download_all_examples": False,
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_sidebars = {"quickstart": [], "index": []}
html_math_renderer = "mathml"


def write_formula(writer, node):
    """Browsers draw MathML themselves, so formulas need no script from the network."""
    writer.body.append(tex2mathml(node.astext(), isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def mark_skipped(app, name, source):
    if name.rpartition("/")[2] in SKIPPED:
        note = ".. warning:: The data were missing when this page was built, so it has no results."
        source[0] = re.sub(r"(?m)^(=+\n)", rf"\1\n{note}\n", source[0], count=1)


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", mark_skipped)
    # These are scikit-learn's own, and their text links into its manual.
    app.connect("autodoc-skip-member", lambda *given: given[2].endswith("_request") or None)
