"""Sphinx's settings for `make docs`. The README is the front page, and nothing needs a network."""

import shutil
import sys
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

sys.path.insert(0, str(Path(__file__).parent))

from navigation import groups

import essm_env

project = "essm"
release = essm_env.__version__
html_title = f"essm {release}"

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md"]
exclude_patterns = [".*", "build", "runs", "tests"]

extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False  # So that "$5 or $6" is money.
myst_heading_anchors = 4
smartquotes = False  # It would turn the two hyphens of a flag into a dash.

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = html_use_index = False


def _add_navigation(app: Any, name: str, source: list[str]) -> None:
    """The sidebar is added here, so that the pages themselves are plain Markdown."""
    if name == root_doc:
        for group, pages in groups().items():
            lines = ["```{toctree}", ":hidden:", f":caption: {group}", *pages, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def _write_equation(writer: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, whereas Sphinx's MathJax would be fetched from a CDN."""
    as_block = isinstance(node, nodes.math_block)
    mathml = tex2mathml(node.astext(), as_block=as_block)
    writer.body.append(f'<div class="equation">{mathml}</div>' if as_block else mathml)
    raise nodes.SkipNode


def _add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", _add_navigation)
    app.add_html_math_renderer("mathml", (_write_equation, None), (_write_equation, None))
    app.connect("build-finished", _add_index)
