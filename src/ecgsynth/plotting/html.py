"""HTML tables and embedded plots, for the report and for notebooks."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table whose first column names the rows. The cells are HTML, so escape any text from a user."""
    head = "".join(f"<th>{name}</th>" for name in header)
    body = "\n".join(f"<tr><th>{first}</th>{''.join(f'<td>{x}</td>' for x in rest)}</tr>" for first, *rest in rows)
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table></div>'


def html_figure(figure: "Figure", caption: str) -> str:
    """The figure as an embedded PNG. The caption is plain text."""
    png = io.BytesIO()
    figure.savefig(png, format="png", metadata={"Software": None})
    source, text = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}", escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'
