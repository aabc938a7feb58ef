"""Tables as Markdown or LaTeX. Every cell is escaped, so users' text stays text."""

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


class TextTable(NamedTuple):
    """A caption, and rows of text of which the first is the header. `label` is for LaTeX's \\ref."""

    caption: str
    rows: Sequence[Sequence[str]]
    label: str = ""


def markdown(tables: Sequence[TextTable]) -> str:
    """The tables as Markdown, each below its caption."""
    blocks = []
    for caption, rows, _ in tables:
        lines = ["| " + " | ".join(map(_escape_markdown, row)) + " |" for row in rows]
        blocks += [_escape_markdown(caption), "\n".join([lines[0], "|" + "---|" * len(rows[0]), *lines[1:]])]
    return "\n\n".join(blocks) + "\n"


def latex(tables: Sequence[TextTable]) -> str:
    """The tables as LaTeX that needs no package."""
    lines = []
    for caption, rows, label in tables:
        header, *body = (" & ".join([_escape_latex(name), *map(_latex_cell, cells)]) + r" \\" for name, *cells in rows)
        lines += [r"\begin{table}", r"\centering", rf"\caption{{{_escape_latex(caption)}}}"]
        lines += [rf"\label{{{label}}}"] if label else []
        lines += [rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}", r"\hline", header, r"\hline", *body, r"\hline"]
        lines += [r"\end{tabular}", r"\end{table}", ""]
    return "\n".join(lines)


def _escape_markdown(text: str) -> str:
    """An underscore inside a word means nothing, and is left."""
    text = re.sub(r"[\\`*\[\]|#$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex_cell(text: str) -> str:
    """With powers of ten and the subscript of MSE_bio set as mathematics."""
    text = _escape_latex(text).replace(r"MSE\_bio", r"MSE$_\mathrm{bio}$")
    power = r"(?<![\w.])(\d(?:\.\d+)?)e([+-]\d+)\b"
    return re.sub(power, lambda match: rf"{match[1]}$\times 10^{{{int(match[2])}}}$", text)


def _escape_latex(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in " ".join(text.split()))
