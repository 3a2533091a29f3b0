"""The identities that a restating used, in the user's own names, as text and as LaTeX."""

import re
from typing import Any, NamedTuple

from cvxmec.engine.frontend.printed.notation import Notation, unused

_SYMBOLS = {"≤": r"\le", "≥": r"\ge", "⇔": r"\iff", "∈": r"\in", "Σ": r"\sum", "²": "^2", "‖": r"\|"}
_SYMBOLS |= {"K_exp": r"K_{\exp}", "{0, 1}": r"\{0, 1\}"}


class Use(NamedTuple):
    """Of a rule. `words` has its maths between dollar signs, with a # for each part and @ for a new variable.
    A part is `Terms`, a list of them, or a tuple of those that are added up.
    """

    rule: str
    words: str
    parts: tuple[Any, ...]


class Identity(str):
    """One line of text. `latex` says the same for a paper's running text."""

    __slots__ = ("latex",)
    latex: str


def identities_of(uses: list[Use], taken: set[str]) -> tuple[Identity, ...]:
    """New symbols avoid the names that are `taken`."""
    text, latex, found = Notation(taken), Notation(taken, latex=True), dict[str, Identity]()
    for use in uses:
        said = _filled(use, use.words.replace("$", ""), text)
        words = re.sub(
            r"\b(rel_entr|log_sum_exp|exp|max|min)(?=\()", lambda name: latex.operator(name[1]), use.words
        )
        for symbol, command in _SYMBOLS.items():
            words = words.replace(symbol, command)
        identity = Identity(f"{said}{text.legend()}.")
        identity.latex = f"{_filled(use, words, latex)}{latex.legend()}."
        found.setdefault(said, identity)
    return tuple(found.values())


def _filled(use: Use, words: str, notation: Notation) -> str:
    def written(part: Any) -> str:
        each = map(notation.terms, part if isinstance(part, list | tuple) else [part])
        return (" + " if isinstance(part, tuple) else ", ").join(each)

    parts = map(written, use.parts)
    return f"{use.rule}: " + re.sub(
        "#", lambda _: next(parts), words.replace("@", notation.symbol(unused("u", notation.taken)))
    )
