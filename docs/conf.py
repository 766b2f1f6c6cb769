"""Sphinx's settings for the manual. CONTRIBUTING.md has the command that builds it.

The pages are plain Markdown. What only the site needs is added here, as they are read: the
navigation from the lists in index.md, and the docstrings of the names in python.md.
"""

import inspect
import pkgutil
import re
from pathlib import Path

from sphinx.application import Sphinx

import gpufd

project = "gpufd"
release = gpufd.__version__
root_doc = "docs/index"
include_patterns = ["*.md", "docs/*.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 4  # so that a link to a missing heading is an error
autodoc_typehints = "none"  # the docstrings give the types
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_rtype = False
default_role = "literal"
suppress_warnings = ["misc.highlighting_failure"]  # of excerpts, which may stop anywhere

html_theme = "furo"
html_title = f"gpufd {release}"
html_show_copyright = False
html_show_sourcelink = False

FRONT_PAGE = '<!doctype html><meta http-equiv="refresh" content="0; url=docs/index.html">\n'


def _split_sections(page: str) -> list[str]:
    """Split a page before each of its second-level headings."""
    return re.split(r"^(?=## )", page, flags=re.MULTILINE)


def _add_navigation(section: str) -> str:
    """Return a section of index.md, followed by a group of the sidebar for its list of pages."""
    pages = re.findall(r"^- \[(.+?)\]\((\S+)\.md\)", section, re.MULTILINE)
    if not pages:
        return section
    caption = section.partition("\n")[0].removeprefix("## ")
    entries = "\n".join(f"{title} <{page}>" for title, page in pages)
    return f"{section}\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n\n"


def _add_docstrings(section: str) -> str:
    """Return a section of python.md, followed by the docstring of each name in its table."""
    first_cells = re.findall(r"^\| (`gpufd\..*?) \|", section, re.MULTILINE)
    directives = []
    for name in re.findall(r"`(gpufd\.[\w.]+)`", " ".join(first_cells)):
        section = section.replace(f"`{name}`", f"{{py:obj}}`{name}`")
        if inspect.isclass(pkgutil.resolve_name(name)):
            directives.append(f".. autoclass:: {name}\n   :members:\n")
        else:
            directives.append(f".. autofunction:: {name}\n")
    return section + "".join(f"\n```{{eval-rst}}\n{directive}```\n\n" for directive in directives)


def _complete_page(app: Sphinx, name: str, text: list[str]) -> None:
    """Add to a page's text, in place, what only the site needs."""
    complete_section = {"docs/index": _add_navigation, "docs/python": _add_docstrings}.get(name)
    if complete_section:
        text[0] = "".join(map(complete_section, _split_sections(text[0])))


def _write_front_page(app: Sphinx, error: Exception | None) -> None:
    """Lead from the top of the site to its contents."""
    Path(app.outdir, "index.html").write_text(FRONT_PAGE)


def setup(app: Sphinx) -> None:
    """Connect the functions above to Sphinx's events."""
    app.connect("source-read", _complete_page)
    app.connect("build-finished", _write_front_page)
