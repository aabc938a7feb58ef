"""A table of text as Markdown or LaTeX. Whatever a cell holds stays text."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_LATEX = {sign: rf"\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\ it would open an optional argument
    "*": "{*}",
    "±": r"$\pm$",
    "−": "$-$",
    "²": "$^2$",
    "–": "--",
}


class Grid(NamedTuple):
    """The first of `rows` is the header."""

    caption: str
    rows: Sequence[Sequence[str]]


def markdown(grids: Sequence[Grid]) -> str:
    blocks = []
    for caption, rows in grids:
        lines = ["| " + " | ".join(map(_in_markdown, row)) + " |" for row in rows]
        blocks += [_in_markdown(caption), "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]])]
    return "\n\n".join(blocks) + "\n"


def latex(grids: Sequence[Grid]) -> str:
    """It needs no package."""
    lines = []
    for caption, rows in grids:
        header, *body = (" & ".join(map(_in_latex, row)) + r" \\" for row in rows)
        lines += [r"\begin{table}", r"\centering", rf"\caption{{{_in_latex(caption)}}}"]
        lines += [rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}", r"\hline", header, r"\hline", *body, r"\hline"]
        lines += [r"\end{tabular}", r"\end{table}", ""]
    return "\n".join(lines)


def _in_markdown(text: str) -> str:
    """An underscore inside a word means nothing, and is left."""
    text = re.sub(r"[\\`*\[\]|#$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _in_latex(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in " ".join(text.split()))
