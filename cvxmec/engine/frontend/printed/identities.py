"""The identities that a restating used, in the user's own names, as text and as LaTeX."""

import re
from fractions import Fraction
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxmec.base.markup import latex_text
from cvxmec.engine.frontend import internals, validation
from cvxmec.engine.frontend.printed.data import Data
from cvxmec.engine.frontend.printed.terms import Base, Leaf, Product, Terms

_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi
        psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega""".split(),  # noqa: SIM905
        strict=True,
    )
)
_SYMBOLS = {"≤": r"\le", "≥": r"\ge", "⇔": r"\iff", "∈": r"\in", "Σ": r"\sum", "²": "^2"}
_SYMBOLS |= {"K_exp": r"K_{\exp}", "[0 or 1]": r"\{0, 1\}"}
_MOST_SHOWN = 4  # entries of an array


class Use(NamedTuple):
    """Of a rule. `words` has a {} for each part, which is `Terms` or a list of them."""

    rule: str
    words: str
    parts: tuple[Any, ...]


class Identity(str):
    """One line of text. `latex` says the same for a paper's running text."""

    __slots__ = ("latex",)
    latex: str


def identity_of(use: Use) -> Identity:
    def filled(words: str, latex: bool) -> str:
        each = (", ".join(written(t, latex) for t in (p if isinstance(p, list) else [p])) for p in use.parts)
        return re.sub("{}", lambda _: next(each), words)

    identity = Identity(f"{use.rule}: {filled(use.words, False).replace('[0 or 1]', '{0, 1}')}.")
    words = re.sub(r"\b(rel_entr|log_sum_exp|exp|max|min)\(", lambda m: _operator(m[1]) + "(", use.words)
    words = re.sub(
        r"((?:, for| is| has| on|, which)\b[^{}]*?)(?=\(?\{\}|$)", lambda m: f"${latex_text(m[1])}$", words
    )
    for symbol, command in _SYMBOLS.items():
        words = words.replace(symbol, command)
    identity.latex = f"{use.rule}: ${filled(words, True)}$.".replace("$$", "")
    return identity


def written(terms: Terms, latex: bool = False) -> str:
    parts = sorted((_term(c, product, latex) for product, c in terms.of.items()), key=lambda t: t[0] == "-")
    return " + ".join(parts).replace(" + -", " - ") or "0"


def _term(c: Data, product: Product, latex: bool) -> str:
    number, exponents = _factors(c, latex)
    for base, p in product:
        exponents[name] = exponents.get(name := _base(base, latex), 0) + p
    sign = "-" if np.isrealobj(number) and (number <= 0).all() and number.any() else ""
    top, bottom = (
        [_power(x, side * p, latex) for x, p in exponents.items() if side * p > 0] for side in (1, -1)
    )
    if not top or number.ndim or abs(number - (-1 if sign else 1)) > 1e-15:
        top.insert(0, _numbers(-number if sign else number, latex))
    if latex:
        above, below = (r"\,".join(each) for each in (top, bottom))
        return sign + (rf"\frac{{{_bare(above)}}}{{{_bare(below)}}}" if bottom else above)
    return sign + " ".join(top) + (f"/({' '.join(bottom)})" if len(bottom) > 1 else "/".join(["", *bottom]))


def _factors(c: Data, latex: bool) -> tuple[Any, dict[str, Any]]:
    """Its numbers, and the exponent of each symbol."""
    if (operation := c.operation) is None:
        return c.value, {}
    if operation.name in ("times", "power"):
        number, exponents, p = np.float64(1), dict[str, Any](), operation.detail or 1
        for own, symbols in (_factors(operand, latex) for operand in c.operands):
            number = number * own ** float(p)
            exponents |= {name: exponents.get(name, 0) + q * p for name, q in symbols.items()}
        return number, exponents
    if operation.name == "entries":
        return np.float64(1), {_entries(*operation.detail, latex): 1}
    inside = " + ".join(_term(operand, (), latex) for operand in c.operands).replace(" + -", " - ")
    return np.float64(1), {_called(operation.name.replace("plus", ""), inside, latex): 1}


def _base(base: Base, latex: bool) -> str:
    if isinstance(base, Leaf):
        return _entries(base.expression, base.places, latex)
    return _called(
        base.name.removesuffix("imum"), ", ".join(written(x, latex) for x in base.arguments), latex
    )


def _called(name: str, inside: str, latex: bool) -> str:
    return rf"{_operator(name)}\left({inside}\right)" if latex else f"{name}({inside})"


def _operator(name: str) -> str:
    return name and (
        f"\\{name}" if name in ("exp", "log", "max", "min") else rf"\operatorname{{{latex_text(name)}}}"
    )


def _bare(text: str) -> str:
    is_one_bracket = text.startswith(r"\left(") and text.endswith(r"\right)") and text.count(r"\left(") == 1
    return text[6:-7] if is_one_bracket else text


def _power(x: str, p: Any, latex: bool) -> str:
    shown = str(p) if Fraction(p).denominator < 10 else f"{float(p):g}"
    return (
        x
        if p == 1
        else f"{{{x}}}^{{{shown}}}"
        if latex
        else f"{x}^({shown})"
        if "/" in shown
        else f"{x}^{shown}"
    )


def _numbers(values: Any, latex: bool) -> str:
    def one(value: Any) -> str:
        text = f"({value:.6g})" if np.iscomplexobj(value) else f"{value:.6g}"
        text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}" if latex else r"e\1\2", text)
        return text.removeprefix(r"1 \times ")

    if not values.ndim:
        return one(values)
    return f"[{', '.join([*map(one, values[:_MOST_SHOWN]), *['...'] * (len(values) > _MOST_SHOWN)])}]"


def _entries(expression: cp.Expression, places: Any, latex: bool) -> str:
    if isinstance(expression, cp.real | cp.imag):
        return _called(
            type(expression).__name__[:2].title(), _entries(expression.args[0], places, latex), latex
        )
    if isinstance(expression, cp.Variable | cp.Parameter):
        name = _symbol(expression.name()) if latex else expression.name()
    else:
        name = _compound(expression, latex)
    if len(used := np.unique(places)) == expression.size:
        return name
    listed = [
        ",".join(map(str, np.unravel_index(k, expression.shape, order="F"))) for k in used[:_MOST_SHOWN]
    ]
    index = "; ".join(listed + ["..."] * (len(used) > _MOST_SHOWN))
    return f"{{{name}}}_{{{index}}}" if latex else f"{name}[{index}]"


def _compound(atom: cp.Expression, latex: bool) -> str:
    """An expression that was not taken apart."""
    name, parts = type(atom).__name__.removesuffix("Approx"), atom.args
    if isinstance(atom, cp.Constant):
        return _term(Data(np.ravel(internals.value_of(atom), "F")), (), latex)
    if not parts or isinstance(atom, cp.perspective):
        return _entries(atom, np.arange(atom.size), latex) if not parts else validation.shown(atom, 60)
    each = [_compound(part, latex) for part in parts]
    if isinstance(atom, internals.Promote | internals.Wrap | cp.reshape | cp.broadcast_to):
        return each[0]
    if isinstance(atom, internals.Power):
        return _power(each[0], Fraction(float(atom.p.value)).limit_denominator(1000), latex)
    if isinstance(atom, internals.Negation | internals.Quotient | internals.Product):
        return (
            "-" + each[0]
            if len(each) == 1
            else ("/" if name == "DivExpression" else r"\," if latex else " ").join(each)
        )
    if isinstance(atom, internals.Sum):
        return _called("", " + ".join(each).replace(" + -", " - "), latex)
    if name in ("index", "special_index"):
        return _entries(
            parts[0],
            np.ravel(atom.numeric([np.arange(parts[0].size).reshape(parts[0].shape, order="F")])).astype(int),
            latex,
        )
    return _called({"Pnorm": "norm"}.get(name, name.lower()), ", ".join(each), latex)


def _symbol(name: str) -> str:
    """f_max is f with a subscript, and N0 is too."""
    match = re.fullmatch(r"([^\W\d_]+)_?(\w*)", name)
    if match is None:
        return rf"\text{{{latex_text(name)}}}"
    stem, subscript = (_letters(part) for part in match.groups())
    return f"{stem}_{{{subscript}}}" if subscript else stem


def _letters(word: str) -> str:
    word = _GREEK.get(word, word)
    if word in _GREEK.values():
        return f"{{\\{word}}}"
    return word if (len(word) <= 1 and word.isascii()) or word.isdigit() else rf"\text{{{latex_text(word)}}}"
