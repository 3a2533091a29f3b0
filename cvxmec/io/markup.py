"""Tables of text as Markdown and LaTeX, with every cell kept as text."""

import re
from dataclasses import dataclass

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
}
_LATEX |= {
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "µ": r"\ensuremath{\mu}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_LATEX |= {character: "\\" + character for character in "&%$#_{}"}
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}


@dataclass(frozen=True)
class TextTable:
    header: list[str]
    rows: list[list[str]]
    text_columns: int  # these come first and are set left; the rest are numbers

    def markdown(self) -> str:
        rule = ["---" if column < self.text_columns else "--:" for column in range(len(self.header))]
        header, *body = ([_markdown(cell) for cell in row] for row in (self.header, *self.rows))
        return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *body))

    def latex(self) -> str:
        header, *body = (" & ".join(map(_latex, row)) + " \\\\\n" for row in (self.header, *self.rows))
        columns = "l" * self.text_columns + "r" * (len(self.header) - self.text_columns)
        return "\\hline\n".join(
            [f"\\begin{{tabular}}{{{columns}}}\n", header, "".join(body), "\\end{tabular}\n"]
        )


def _markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]|~$&<>]", lambda m: _ENTITIES.get(m[0], "\\" + m[0]), " ".join(text.split()))


def _latex(text: str) -> str:
    return "".join(
        _LATEX.get(character, character) for character in " ".join(text.split()) if character.isprintable()
    )
