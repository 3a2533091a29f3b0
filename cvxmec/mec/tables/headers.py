"""What a column's title says: its name, its unit, and what kind of column that name stands for."""

import re
from typing import NamedTuple

from cvxmec.base import units
from cvxmec.mec.tables.rows import Cell

_BRACKETED = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))", re.DOTALL)
_SUFFIXED = re.compile(r"(.*?\w)(?:[\s_]+in)?[\s_/,-]+((?:cycles?[\s_/]+(?:per[\s_]+)?)?[A-Za-zμ%]+)")
_INSIDE = re.compile(r"(.*?[^\W_])[\s_.]+(cycles?[._][a-z]+|[A-Za-z]{2,})(?:[\s_.]+|(?=\d))(\d*)")
_ID = "(name|id|index|idx|label|no|nr|num|number)"
USER = re.compile(rf"(user|device|ue|node|sensor|client|terminal|wd)s?{_ID}?|name|id|label")
DRAW = re.compile(
    rf"(row|draw|sample|trial|run|realization|realisation|snapshot|frame|step|iteration|iter|epoch|episode|seed){_ID}?"
    r"|index|idx|no|nr|number|i|n|unnamed\d*"
)
TIME = re.compile(rf"(time(stamp|slot|step)?|date(time)?|slot|elapsed(time)?|t|ts){_ID}?|seconds?")
NOTE = re.compile(r"notes?|comments?|remarks?")
ONE_USER = re.compile(r"(u|usr|user|device|dev|ue|node|sensor|client|terminal|wd)\W*_?\d+", re.IGNORECASE)


class Title(NamedTuple):
    text: str  # as it was typed
    words: str  # without the unit
    unit: str

    @property
    def name(self) -> str:
        """In lower case, without spacing or punctuation."""
        return "index" if self.words == "#" else re.sub(r"[\W_]", "", self.words.lower())


def read_title(cell: Cell) -> Title:
    """A unit stands in brackets, or is the last word. What is in brackets may be a subscript instead."""
    text = f"{cell:g}" if isinstance(cell, float) else cell[:200]
    words = units.plain(text)
    words = re.sub(r"(.*?)\s*([(\[][^()\[\]]*[)\]])[\s_]*(\d+)$", r"\1_\3 \2", words)
    if match := _BRACKETED.fullmatch(words):
        unit = clean_unit(match[2] or match[3] or "")
        if re.fullmatch(r"\d+|[ijkn]", unit) or (match[2] or match[3]) == "1":
            return Title(text, f"{match[1]}_{match[2] or match[3]}", "")
        return Title(text, match[1], unit)
    if (match := _SUFFIXED.fullmatch(words)) and units.is_unit(unit := clean_unit(match[2])):
        # "user B" is a name, and "cycles per bit" a key.
        is_letter = len(unit) == 1 and unit != "%" and not TIME.fullmatch(match[1].lower())
        if not (is_letter or match[1].lower().endswith("per")):
            return Title(text, match[1], unit)
    # MATLAB and R turn brackets into _ or ., and a user's number may come after the unit.
    match = _INSIDE.fullmatch(words) or re.fullmatch(r"(.*?)(dB)(?!m|W)(.*)", words)
    if (
        match
        and units.is_unit(unit := re.sub(r"[._]", "/", match[2]))
        and not match[1].lower().endswith("per")
    ):
        return Title(text, f"{match[1]}_{match[3]}".strip("_"), unit)
    return Title(text, words, "")


def clean_unit(text: str) -> str:
    unit = re.sub(r"\s", "", re.sub(r"[\s_]+per[\s_]+", "/", units.plain(text).strip("[]()")))
    return "" if unit in ("-", "1") else {"pct": "%", "percent": "%", "lin": "linear"}.get(unit.lower(), unit)
