"""How objects show themselves in Jupyter and other IPython front ends, without depending on IPython."""

import sys
from base64 import b64encode
from collections.abc import Sequence
from html import escape
from pathlib import Path

_LEFT = ' style="text-align: left; padding: 0.2em 0.8em"'


def as_html(heading: str, *parts: str | Sequence[Sequence[str]]) -> str:
    """A heading over paragraphs and tables, whose first row names the columns. A table with no other is left out."""
    blocks = [f"<p><strong>{escape(heading)}</strong></p>"] if heading else []
    for part in parts:
        if isinstance(part, str):
            blocks.append(f"<p>{escape(part)}</p>")
        elif len(part) > 1:
            rows = [_row("th", part[0]), *(_row("td", row) for row in part[1:])]
            blocks.append(f"<table>{''.join(rows)}</table>")
    # These classes keep MathJax from reading a name with dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


def figure_html(png: bytes, caption: str) -> str:
    """A picture that is part of the page, over its caption."""
    image = f'<img alt="{escape(caption)}" src="data:image/png;base64,{b64encode(png).decode()}">'
    return f'<div class="tex2jax_ignore mathjax_ignore">{image}<p>{escape(caption)}</p></div>'


def shows_images() -> bool:
    """Whether this is an IPython session other than one in a terminal."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell is not None and "image/png" in shell.display_formatter.active_types


def show_image(path: Path) -> None:
    """Put a PNG file in the output of the running cell, where `shows_images`."""
    from IPython.display import Image, display

    display(Image(path.read_bytes()))


def _row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(f'<{tag}{_LEFT}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"
