"""A file of channel gains, draws × users."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.base.display import counted
from cvxmec.base.errors import InputError, one_of
from cvxmec.base.files import formats
from cvxmec.base.files.text import StrPath, decode, naming, read_bytes
from cvxmec.mec.system import keys
from cvxmec.mec.tables import array_files, gain_tables, gain_units, headers, workbooks
from cvxmec.mec.tables.columns import Account
from cvxmec.mec.tables.gain_tables import Stated
from cvxmec.mec.tables.gain_units import GAIN
from cvxmec.mec.tables.rows import MAX_TABLE_BYTES

MAX_ARRAY_BYTES = 512_000_000
_ASCII_MATRIX = re.compile(rb"[-+\d.eE\s,]+")  # what save -ascii writes
_ARRAY_SUFFIXES = (".npy", ".npz", ".mat")


def load_gains(
    path: StrPath,
    variable: str | None = None,
    *,
    columns: Sequence[str | int] | None = None,
    quiet: bool = False,
    unit: str | None = None,
    users_in: str | None = None,
) -> Array:
    """Read linear power gains, with a row per draw and a column per user.

    Args:
        path: A .csv, .tsv, .txt, .xlsx, .npy, .npz or .mat file.
        variable: The array of a .mat or .npz file, or the sheet of a workbook. By default it is the only one,
            or `input_h`. Of a file that has both links, `downlink_gain` or `uplink_gain`.
        columns: The columns of a table that hold gains, by title, letter or number from 1. By default
            they are found from their titles, units and values.
        quiet: Do not print on stderr what was read and what was passed over.
        unit: What the numbers are: "linear", "dB", "loss dB" or "amplitude". By default the file says.
        users_in: "columns" or "rows". By default the file says, or else they are in columns.
    """
    link = (
        variable
        if variable in ("downlink_gain", "uplink_gain") and Path(path).suffix.lower() not in _ARRAY_SUFFIXES
        else None
    )
    down, up = load_links(path, None if link else variable, columns, quiet, unit, users_in)
    if link is None and down is not up and not np.array_equal(down, up):
        raise InputError(f"{path}: it has both links. Say which variable to use: downlink_gain, uplink_gain.")
    return up if link == "uplink_gain" else down


def load_links(
    path: StrPath,
    variable: str | None,
    columns: Sequence[str | int] | None,
    quiet: bool = False,
    unit: str | None = None,
    users_in: str | None = None,
) -> tuple[Array, Array]:
    """The downlink's gains and the uplink's, which are the same unless the file has both."""
    stated = Stated(
        [columns] if isinstance(columns, str) else columns,
        None if unit is None else gain_units.STATED[one_of("unit", unit, gain_units.STATED)],
        None if users_in is None else one_of("users_in", users_in, ("columns", "rows")),
    )
    with naming(path):
        down, up, account = _read(Path(path), variable, stated)
        down, up = (check_gains(down),) * 2 if up is down else (check_gains(down), check_gains(up))
    account.read[0] = f"{counted(len(down), 'draw')} of {counted(down.shape[1], 'user')} {account.read[0]}"
    if not quiet:
        account.tell(path)
    return down, up


def check_gains(gains: Any) -> Array:
    values = np.asarray(keys.read_value(GAIN, gains, 2))
    if values.ndim != 2:
        raise InputError(f"the gains have the shape {values.shape}. Give two axes, draws × users.")
    return values


def _read(path: Path, variable: str | None, stated: Stated) -> tuple[Array, Array, Account]:
    suffix = path.suffix.lower()
    data = read_bytes(path, MAX_ARRAY_BYTES if suffix in _ARRAY_SUFFIXES else MAX_TABLE_BYTES)
    archive = formats.kind_of_archive(data)
    if archive == formats.WORKBOOK:
        return _from_workbook(data, variable, stated)
    if archive == formats.ARRAYS:
        found = array_files.from_archive(data, variable)
    elif (
        (suffix == ".mat" and not _ASCII_MATRIX.fullmatch(data[:200])) or data.startswith(b"MATLAB")
    ) and not data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        found = array_files.from_matlab(data, variable)
    elif variable is not None and not data.startswith(b"MATLAB"):
        raise InputError("a variable can be chosen in a .mat, .npz or .xlsx file alone.")
    elif suffix == ".npy" or data.startswith(b"\x93NUMPY"):
        found = {"its array": array_files.from_numpy(io.BytesIO(data))}
    else:
        formats.refuse_foreign(data, path, (".csv", ".tsv", ".xlsx", *_ARRAY_SUFFIXES))
        return gain_tables.read_text(decode(data), stated)
    if stated.columns is not None:
        raise InputError("columns can be named in a table alone.")
    account = Account()
    account.read.append(f"from {' and '.join(found)}")
    links = [_from_array(name, values, stated, account) for name, values in found.items()]
    return links[0], links[-1], account


def _from_array(name: str, values: Array, stated: Stated, account: Account) -> Array:
    measure, around = stated.measure, gain_units.Surroundings()
    if measure is None:
        measure = around.measure_of(headers.read_title(name), name)
        if measure.is_loss and not measure.unit:
            raise InputError(f"{name} is a loss, by its name. {gain_units.REMEDY}")
    gains = measure.gains_of(values)
    if stated.measure is None:
        around.check_guess(measure, gains, name)
    account.read += [str(measure)] * bool(str(measure))
    return gains.T.copy() if stated.users_in == "rows" else gains


def _from_workbook(data: bytes, name: str | None, stated: Stated) -> tuple[Array, Array, Account]:
    sheets = {sheet.sheet: sheet for sheet in workbooks.read_sheets(data)}
    if name is None and len(sheets) != 1:
        raise InputError(
            f"it has {len(sheets)} sheets with data. Say which variable to use: {', '.join(sheets)}."
        )
    sheet = sheets[next(iter(sheets)) if name is None else one_of("sheet", name, sheets)]
    return gain_tables.read_table(workbooks.refuse_unsaved(sheet), stated)
