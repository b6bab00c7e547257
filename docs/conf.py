"""Sphinx's settings: ``sphinx-build -W docs site``.

The pages are plain Markdown that needs no build. What only the site has is added here as they are
read: the navigation, from the lists in index.md, and the reference, from the code.
"""

import inspect
import io
import re

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from pygments.lexers.special import TextLexer
from rich.console import Console
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

import tinbergen as tb
from tinbergen.cli.main import COMMANDS, build

project = html_title = "tinbergen"
html_theme = "furo"
html_show_copyright = False
html_math_renderer = "mathml"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
napoleon_custom_sections = ["Returns"]  # prose, in which a colon does not end a type
napoleon_use_ivar = True


def navigation(index: str) -> str:
    """A group in the sidebar for each heading of the index, with the pages listed under it."""
    trees = ""
    for section in index.split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = re.findall(r"^- \[(.+?)\]\(([\w-]+)\.md\)", section, re.MULTILINE)
        entries = "".join(f"{title} <{page}>\n" for title, page in pages)
        trees += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"
    return trees


def functions() -> str:
    """The docstring of each public name."""
    public = {f"tinbergen.{name}": getattr(tb, name) for name in sorted(tb.__all__)}
    figures = {f"tinbergen.plot.{name}": getattr(tb.plot, name) for name in tb.plot.__all__}
    lines = []
    for name, value in (public | figures).items():
        if inspect.isclass(value):
            lines.append(f".. autoclass:: {name}\n")
        elif callable(value):
            lines.append(f".. autofunction:: {name}\n")
    return "\n```{eval-rst}\n" + "\n".join(lines) + "```\n"


def commands() -> str:
    """The help of each command."""
    app, text = build(), ""
    for name in (name.replace("_", "-") for name in COMMANDS):
        printed = io.StringIO()
        app.help_print([name], console=Console(file=printed, width=88, color_system=None))
        text += f"\n## {name}\n\n```text\n{printed.getvalue()}```\n"
    return text


def complete(app: Sphinx, page: str, source: list[str]) -> None:
    # The site holds only this folder, so a link to the rest of the repository becomes a path.
    source[0] = re.sub(r"\[[^\]]+\]\(\.\./([^)]+)\)", r"`\1`", source[0])
    if page == "index":
        source[0] += navigation(source[0])
    elif page == "functions":
        source[0] += functions()
    elif page == "commands":
        source[0] += commands()


def write_math(writer: HTML5Translator, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so the site needs no network."""
    is_block = isinstance(node, nodes.math_block)
    math = tex2mathml(node.astext(), as_block=is_block)
    # Without room for its subscripts, the theme gives an equation a scroll bar.
    writer.body.append(f'<div style="padding: 0.5em 0">{math}</div>' if is_block else math)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
    app.add_lexer("mod", TextLexer)
    app.connect("source-read", complete)
