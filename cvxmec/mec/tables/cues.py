"""Words that could change what numbers mean. Text that is passed over is harmless only if it has none."""

import re
from collections.abc import Iterable

from cvxmec.base import units
from cvxmec.base.errors import InputError

LINKS = {
    "downlink": ("downlink", "dl", "down", "dn", "download", "downstream"),
    "uplink": ("uplink", "ul", "up", "upload", "upstream"),
}
SCALE = re.compile(
    r"(?i)(?<![\w.])(?<!\d )[x×*] ?(10\^|10\*\*|1e-?\d|100+\b)"
    r"|\b(units|multiples) of\b|\b(thousands|millions)\b|\b(scaled|multiplied|divided) by\b"
)
_AMPLITUDE = re.compile(
    r"(?i)amplitude|magnitude|envelope"
    r"|(?<![a-z])(abs|amp|ampl|mag|sqrt|rms|(re|im|real|imag)(?=_))(?![a-z])|\|\w.{0,5}\|"
)
_SQUARED = re.compile(r"(?i)\^ ?2|\*\*2|(?<![a-z])(sq|squared?|abs2)(?![a-z])")
_LOSS = re.compile(r"(?i)loss|attenuation|(?<![a-z])pl(?![a-z])")
# A unit after a number belongs to that number, as in "measured at 2.4 GHz".
_LONE_WORD = re.compile(
    r"(?<![\d.] )(?<![\d.]-)(?<!\ba )(?<![^\W_])"
    r"(?:[A-Za-zμ]{2,}(?:(?:/| per )[A-Za-z]+)?|(?<=in )(?:%|[Bb]\b)|(?<=[(\[])[%Bb](?=[)\]])|^%(?= *$))"
)
_SUMMARY = re.compile(
    r"(?i)((grand|sub) ?)?(totals?|sum|mean|average|avg|median|std|min|max|overall|all|Σ)"
    r"( of .*| users| ?[(\[].*)?:?"
)
_FOOTNOTE = re.compile(r"(?i)[*†©]|(sources?|notes?|n\.?b|legend)\b.{0,3}:")


def words(text: str) -> list[str]:
    """In lower case, cut at punctuation, at digits and at a capital within a word."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub("dB", " db", text))
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?i)(up|down)[ _-]?link", r" \1link ", spaced).lower())


def links_in(text: str) -> set[str]:
    found = set(words(text))
    return {link for link, names in LINKS.items() if not found.isdisjoint(names)}


def count_links(texts: Iterable[object]) -> int:
    """In how many different ways the texts name a link. Those that name none do not count."""
    return len({frozenset(links_in(str(text))) for text in texts} - {frozenset()})


def without_links(text: str) -> list[str]:
    return [word for word in words(text) if not any(word in names for names in LINKS.values())]


def says_amplitude(text: str) -> bool:
    return bool(_AMPLITUDE.search(text := units.plain(text)) and not _SQUARED.search(text))


def says_loss(text: str) -> bool:
    return bool(_LOSS.search(text))


def is_summary(cell: object) -> bool:
    return cell != "Max" and bool(_SUMMARY.fullmatch(str(cell)))


def starts_footnote(cell: object) -> bool:
    return bool(_FOOTNOTE.match(str(cell)))


def factor(unit: str, base: str) -> float | None:
    """What 10 of the unit are, if it is a unit of this base."""
    try:
        return float(units.convert(10.0, unit, base))
    except InputError:
        return None


def units_in(text: str, base: str) -> list[str]:
    """The units of this base that the text mentions."""
    found = (
        re.sub("(?i)^decibels?$", "dB", word.replace(" per ", "/"))
        for word in _LONE_WORD.findall(units.plain(text)[:2000])
    )
    spelled = re.compile(r"(?i)(kilo|mega|giga)(bit|byte|nat|hertz)s?|percent")
    return [word for word in found if (units.is_unit(word) or spelled.fullmatch(word)) and factor(word, base)]
