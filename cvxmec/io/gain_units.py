"""What a file's gains are measured in: as its owner states, or as its titles, names and captions say."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxmec.base import units
from cvxmec.base.arrays import Array
from cvxmec.base.errors import InputError, quoted
from cvxmec.io import cells, cues, headers
from cvxmec.model import keys

GAIN = replace(keys.KEYS["downlink_gain"], name="gain")
REMEDY = 'Say what the numbers are, with --unit or unit=: "linear", "dB", "loss dB" or "amplitude".'


class Measure(NamedTuple):
    unit: str = ""
    is_loss: bool = False
    power: int = 1  # to which a value is raised

    def __str__(self) -> str:
        return (
            "as amplitudes " * (self.power == 2)
            + "as a loss " * self.is_loss
            + f"in {self.unit}" * bool(self.unit)
        ).strip()

    @np.errstate(all="ignore")
    def gains_of(self, values: Array) -> Array:
        if self.power == 2 and np.iscomplexobj(values):
            values = np.abs(values)
        if not self.unit.lower().startswith("db") and values.dtype.kind in "if" and (values < 0).any():
            raise InputError(f"gain = {values.min():g} {cells.NEGATIVE}")
        values = units.convert(
            values.astype(float) if values.dtype.kind in "iuf" else values, self.unit, GAIN.unit
        )
        if self.is_loss and (values.real < 1).any():
            raise InputError(f"a loss is at least 0 dB. {REMEDY}")
        return 1 / values if self.is_loss else values if self.power == 1 else values**self.power


STATED = {
    "linear": Measure("linear"),
    "dB": Measure("dB"),
    "loss dB": Measure("dB", True),
    "amplitude": Measure("", False, 2),
}


def in_text(left: dict[str, str]) -> Measure:
    """What captions, notes and passed-over columns say, for columns whose own titles say nothing."""
    said = {unit.lower(): unit for text in left.values() for unit in cues.units_in(text, GAIN.unit)}
    for place, text in left.items():
        is_of_some = place.startswith("column") and ";" in text and cues.units_in(text, GAIN.unit)
        if cues.SCALE.search(text) or (cues.says_amplitude(text) and "db" not in said) or is_of_some:
            raise InputError(f"{place}, {quoted(text)}, may change what the numbers mean. {REMEDY}")
    text = " ".join(left.values())
    unit = "" if "linear" in said else next(iter(said.values()), "")
    return Measure(unit, bool(unit) and cues.says_loss(text) and "gain" not in text.lower())


def of_title(title: headers.Title, place: str, left: dict[str, str]) -> Measure:
    if cues.says_amplitude(title.text) and title.unit.lower() != "db":
        raise InputError(f"{place} holds amplitudes, by its name. Give power gains, |h|². {REMEDY}")
    is_loss = cues.says_loss(title.words)
    if not title.unit:
        around = in_text(left)
        return Measure(around.unit, is_loss or (around.is_loss and "gain" not in title.name))
    text = " ".join(left.values())
    return Measure(
        title.unit, is_loss or (cues.says_loss(text) and "gain" not in f"{text.lower()} {title.name}")
    )


def check_guess(measure: Measure, gains: Array, place: str, left: dict[str, str]) -> None:
    if not measure.unit and gains.size and gains.real.min() > 1 and cues.says_loss(" ".join(left.values())):
        raise InputError(f"{place} is above 1, and the file speaks of a loss. {REMEDY}")
    if measure.unit.lower() == "db" and not measure.is_loss and gains.size and gains.real.min() > 1:
        if gains.real.min() > 10:
            raise InputError(f"{place} is far above 0 dB. If it is a path loss, say so. {REMEDY}")
        if gains.real.max() < 1.26:
            raise InputError(f"{place} is said to be in dB, and looks linear. {REMEDY}")
