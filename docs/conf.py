"""How Sphinx makes a site of the manual: `sphinx-build -c docs . build/site`, from the top of the checkout.

The whole checkout is the source, so that a link between two Markdown files means the same on the site as on disk.
"""

import shutil
from pathlib import Path

import qcde

DOCS = Path(__file__).parent
NAVIGATION = {
    "Start": "getting-started examples python",
    "Tutorials": "tutorials/first-gate tutorials/robust-gate tutorials/data-to-pulse tutorials/chip-to-circuit",
    "Describe": "experiment-file hamiltonian pulses targets noise readout families data-files",
    "Optimize": "commands run-folder sweeps chips simulate",
    "In the laboratory": "exports fit calibration",
    "How it works": "fidelity search performance",
    "Reference": "limits glossary api architecture ../CONTRIBUTING",
}
"""The pages in the order of the sidebar. A page that is not named here comes last, under "More"."""

project = "qcde"
release = qcde.__version__
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "**/.*", "build"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
suppress_warnings = ["misc.highlighting_failure"]  # a block in a language such as csv is shown plain

myst_heading_anchors = 4
myst_enable_extensions = ["html_image"]
smartquotes_action = "D"  # dashes only, since a quoted value must stay as it is typed
highlight_language = "text"
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types, in plainer words
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "qcde"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False


def sections():
    """Each heading of the sidebar with the files of its pages."""
    found = {page.relative_to(DOCS): page for page in [*DOCS.rglob("[!.]*"), DOCS / "../CONTRIBUTING.md"]}
    remaining = {
        name.with_suffix("").as_posix(): page
        for name, page in found.items()
        if name.suffix in (".md", ".rst", ".ipynb") and ".ipynb_checkpoints" not in name.parts
    }
    for heading, names in NAVIGATION.items():
        yield heading, [remaining.pop(name) for name in names.split() if name in remaining]
    yield "More", sorted(remaining.values())


def add_navigation(app, page, source):
    """Sphinx wants the sidebar written in the first page, where a reader of the plain file would stumble on it."""
    for heading, pages in sections() if page == root_doc else ():
        entries = "".join(f"{each.relative_to(DOCS.parent).with_suffix('').as_posix()}\n" for each in pages)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {heading}\n{entries}```\n" if pages else ""


def add_index(app, error):
    """A web server looks for index.html."""
    if error is None and app.builder.name == "html":
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("env-get-outdated", lambda *_: [root_doc])  # so that a second build notices a new page
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)
