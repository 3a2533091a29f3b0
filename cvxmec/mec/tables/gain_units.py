"""What a file's gains are measured in: as its owner states, or as its titles, names and captions say."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvxmec.base import units
from cvxmec.base.arrays import Array
from cvxmec.base.errors import InputError, quoted
from cvxmec.mec.system import keys
from cvxmec.mec.tables import cells, cues, headers
from cvxmec.mec.tables.columns import Aside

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


class Surroundings:
    """What a file says outside its columns of gains: in captions, notes and columns that are passed over."""

    def __init__(self, asides: Sequence[Aside] = ()) -> None:
        self.asides, self.text = asides, " ".join(aside.text for aside in asides)
        self.says_loss, self.says_gain = cues.says_loss(self.text), "gain" in self.text.lower()

    @cached_property
    def unit(self) -> str:
        """For columns whose own titles give none."""
        said = {unit.lower(): unit for each in self.asides for unit in cues.units_in(each.text, GAIN.unit)}
        for place, text, _, entries in self.asides:
            is_of_some = len(entries) > 1 and cues.units_in(text, GAIN.unit)
            if cues.SCALE.search(text) or (cues.says_amplitude(text) and "db" not in said) or is_of_some:
                raise InputError(f"{place}, {quoted(text)}, may change what the numbers mean. {REMEDY}")
        return "" if "linear" in said else next(iter(said.values()), "")

    def measure_of(self, title: headers.Title, place: str) -> Measure:
        if cues.says_amplitude(title.text) and title.unit.lower() != "db":
            raise InputError(f"{place} holds amplitudes, by its name. Give power gains, |h|². {REMEDY}")
        unit = title.unit or self.unit
        by_text = bool(unit) and self.says_loss and not (self.says_gain or "gain" in title.name)
        return Measure(unit, cues.says_loss(title.words) or by_text)

    def check_guess(self, measure: Measure, gains: Array, place: str) -> None:
        if not (gains.size and gains.real.min() > 1):
            return
        if not measure.unit and self.says_loss:
            raise InputError(f"{place} is above 1, and the file speaks of a loss. {REMEDY}")
        if measure.unit.lower() == "db" and not measure.is_loss:
            if gains.real.min() > 10:
                raise InputError(f"{place} is far above 0 dB. If it is a path loss, say so. {REMEDY}")
            if gains.real.max() < 1.26:  # 1 dB
                raise InputError(f"{place} is said to be in dB, and looks linear. {REMEDY}")
