"""A file of channel gains, draws × users."""

import io
import math
import re
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cvxmec.io import cells, matlab
from cvxmec.io.tables import Cell, Row, Table, read_source, split_text
from cvxmec.io.text import StrPath, naming, read_bytes
from cvxmec.model import keys
from cvxmec.model.errors import InputError
from cvxmec.model.keys import MAX_BATCH_VALUES, Array

MAX_ARRAY_BYTES = 512_000_000
GAIN = replace(keys.KEYS["downlink_gain"], name="gain")
_MISSING = re.compile(r"[+-]?inf(inity)?|nan|n/?a|null|none|-|#(n/a|#+|\w+(/0)?[!?])", re.IGNORECASE)


def load_gains(path: StrPath, variable: str | None = None) -> Array:
    """Linear power gains, a row a draw and a column a user, from .csv, .tsv, .xlsx, .npy or .mat.

    A table's header may say (dB). In a MATLAB file, `variable` defaults to `input_h`, or to the only matrix.
    """
    path = Path(path)
    with naming(path):
        if path.suffix.lower() == ".mat":
            gains = _from_matlab(read_bytes(path, MAX_ARRAY_BYTES), variable)
        elif variable is not None:
            raise InputError("a variable can be chosen in a .mat file alone.")
        elif path.suffix.lower() == ".npy":
            gains = _from_numpy(read_bytes(path, MAX_ARRAY_BYTES))
        else:
            gains = _from_table(_table(path))
        return check_gains(gains)


def check_gains(gains: Any) -> Array:
    if np.iscomplexobj(gains):
        raise InputError("the gains are complex. Give power gains, abs(h)**2.")
    values = np.asarray(keys.read_value(GAIN, gains, 2))
    if values.ndim != 2:
        raise InputError(f"the gains have the shape {values.shape}. Give two axes, draws × users.")
    return values


def _from_numpy(data: bytes) -> Array:
    file, npy = io.BytesIO(data), np.lib.format
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            read_header = (
                npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            )
            shape, _, dtype = read_header(file)
            if dtype.kind in "iufc" and math.prod(shape) <= MAX_BATCH_VALUES:
                return np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # a damaged binary file can raise nearly anything
        raise InputError(f"it is not a readable NumPy file ({error}). Write it with numpy.save.") from None
    if dtype.kind not in "iufc":
        raise InputError(f"it holds {dtype}, not numbers.")
    raise InputError(f"its shape {shape} is over the limit of {MAX_BATCH_VALUES:,} gains.")


def _from_matlab(data: bytes, variable: str | None) -> Array:
    command = [
        sys.executable,
        "-P",
        matlab.__file__,
        str(MAX_BATCH_VALUES),
        *([variable] if variable else []),
    ]
    child = subprocess.run(command, input=data, capture_output=True, check=False)
    if child.returncode == 1:
        raise InputError(child.stderr.decode(errors="replace").strip())
    if child.returncode:
        raise InputError("it is damaged, and crashed the MATLAB reader. Save it again.")
    return _from_numpy(child.stdout)


def _table(path: Path) -> Table:
    source = read_source(path)
    if not isinstance(source, str):
        if len(source) != 1:
            raise InputError(f"it has {len(source)} sheets with data. Keep one.")
        return source[0]
    lines = [line.strip() for line in source.split("\n") if re.search(r"\d", line)]
    last = lines[-1] if lines else ""
    delimiter = next((mark for mark in "\t;|" if mark in last), None)
    if delimiter is None and re.search(r"\d +[-−]?\d", last) and ", " not in last:
        delimiter = " "
    if delimiter is None and all(re.fullmatch(r"[-−]?\d+,\d+([eE][-+−]?\d+)?", line) for line in lines[-20:]):
        # One column with decimal commas, or two columns? Only a header can tell.
        titles = [row for row in split_text(source, ",").rows if _is_heading(row)]
        if lines and not titles:
            raise InputError(f"{last!r} is ambiguous: it could be one gain or two. Add a header row.")
        delimiter = ";" if titles and len(titles[-1].cells) == 1 else ","
    return split_text(source, delimiter or ",")


def _is_value(cell: Cell) -> bool:
    """A number, or the mark of a lost one, which must be refused and not passed over as a heading."""
    return cells.looks_numeric(cell) or bool(_MISSING.fullmatch(str(cell)))


def _is_heading(row: Row) -> bool:
    """A title, or a header of names or of column numbers."""
    if str(row.cells[0]).startswith("#") and not _is_value(row.cells[0]):
        return True
    numbers = [cell for cell in row.cells if _is_value(cell)]
    return not numbers or _counts_up(numbers)


def _counts_up(values: list[Any]) -> bool:
    texts = [str(value).removesuffix(".0") for value in values]
    return any(texts == [str(first + n) for n in range(len(texts))] for first in (0, 1)) and texts != ["1"]


def _from_table(table: Table) -> Array:
    first = next((index for index, row in enumerate(table.rows) if not _is_heading(row)), None)
    if first is None:
        raise InputError("it holds no gains. Give a row a draw and a column a user.")
    rows = table.rows[first:]
    header = table.rows[first - 1] if first else Row(0, [])
    width = max(len(row.cells) for row in rows)
    if len(header.cells) > width and table.delimiter != " ":
        raise InputError(f"{rows[0].place(width)} is empty under its header.")
    if len(header.cells) < width:
        header = Row(0, header.cells[:1] * width if cells.split_header(header.cell(0))[1] == "dB" else [])
    for row in rows:
        cells.refuse_summary_row(row)

    def is_label(column: int) -> bool:
        values = [row.cell(column) for row in rows]
        title = header.cell(column)
        text = not any(_is_value(cell) for cell in values)
        named = (
            title != "" and cells.is_label(title) and all(str(v).removesuffix(".0").isdigit() for v in values)
        )
        return width > 1 and (text or named or (column == 0 and _counts_up(values)))

    columns = {c: cells.split_header(header.cell(c))[1] for c in range(width) if not is_label(c)}
    reader = cells.NumberReader((row.cell(column) for row in rows for column in columns), table.delimiter)
    return np.array(
        [[reader.read(row, column, GAIN, unit) for column, unit in columns.items()] for row in rows]
    )
