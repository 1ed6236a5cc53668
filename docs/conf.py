"""Sphinx settings. ``sphinx-build -W docs build/site`` builds the site."""

import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import isocvx

DOCS = Path(__file__).resolve().parent
EXAMPLES = DOCS.parent / "examples"
# Documented for the package's own layers, and not for users.
INTERNAL = {"check_data", "exact_parameter", "atoms", "terms", "total"}
INTERNAL |= {"gradient_at", "get_metadata_routing"}

project, release = "isocvx", isocvx.__version__
extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["gallery/*.ipynb", "_templates"]
templates_path = ["_templates"]
myst_enable_extensions, myst_heading_anchors, nb_execution_mode = ["dollarmath"], 3, "off"
autodoc_typehints, autodoc_member_order, numpydoc_show_class_members = "none", "bysource", False
html_theme, html_title, html_show_copyright = "pydata_sphinx_theme", f"isocvx {release}", False
html_theme_options, toc_object_entries = {"secondary_sidebar_items": []}, False
html_context, html_show_sourcelink = {"default_mode": "light"}, False

# The examples save pictures beside themselves, so the gallery runs copies, with titles marked up.
scratch = tempfile.TemporaryDirectory()
for script in EXAMPLES.glob("*.py"):
    title, rest = re.match(
        r'"""(.*?)\.?(?:\n|(?="""))(.*)', script.read_text("utf-8"), re.S
    ).groups()
    Path(scratch.name, script.name).write_text(f'"""\n{title}\n{"=" * len(title)}\n{rest}', "utf-8")
Path(scratch.name, "GALLERY_HEADER.rst").write_text(
    "Gallery\n=======\n\nThe scripts in ``examples/``.\n"
)
shutil.copy(EXAMPLES / "tour.ipynb", DOCS / "course")
sphinx_gallery_conf = {
    "examples_dirs": scratch.name,
    "gallery_dirs": "gallery",
    "filename_pattern": "",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
}


def link_to_the_site(app: Any, name: str, source: list[str]) -> None:
    """In the repository a link leads to an example's file, and on the site to its page."""
    source[0] = re.sub(r"\]\((?:\.\./)+examples/(\w+)\.py\)", r"](/gallery/\1.rst)", source[0])
    source[0] = re.sub(r"\]\((?:\.\./)+examples/tour\.ipynb\)", "](/course/tour.ipynb)", source[0])


def is_hidden(app: Any, kind: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """Of the inherited members, only this package's own are shown."""
    module = getattr(getattr(member, "fget", member), "__module__", None) or ""
    return skip or name in INTERNAL or name.startswith("set_") or not module.startswith("isocvx")


def setup(app: Any) -> None:
    app.connect("source-read", link_to_the_site)
    app.connect("autodoc-skip-member", is_hidden)
