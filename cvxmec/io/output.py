"""Writing files whole or not at all, with users' text kept as text."""

import csv
import io
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from cvxmec.io.text import StrPath
from cvxmec.model.errors import InputError


def make_folder(path: StrPath) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot make this folder ({error.strerror}). Choose another.") from None
    return Path(path)


@contextmanager
def atomic(path: StrPath) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is complete."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is not a regular file. Name a file to write.")
    partial = make_folder(target.parent) / f".{uuid.uuid4().hex}.partial"
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}). Choose another place.") from None
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: StrPath, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode(errors="replace"))


def csv_line(cells: Iterable[Any]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front. NaN is left empty."""
    line = io.StringIO()
    csv.writer(line).writerow(
        _inert(cell) if isinstance(cell, str) else cell if cell == cell else "" for cell in cells
    )
    return line.getvalue()


def check_table_path(path: Path) -> None:
    """Refuse, before any work is done, a name that promises another format than CSV."""
    if path.suffix.lower() in (".xlsx", ".xls", ".json", ".parquet", ".tsv", ".png", ".pdf") or path.is_dir():
        raise InputError(f"{path}: the table is written as CSV. Name a file that ends in .csv.")


def write_csv(path: StrPath, frame: Any) -> None:
    """A DataFrame, without its index."""
    with atomic(path) as file:
        file.write(csv_line(frame.columns).encode())
        for row in frame.itertuples(index=False, name=None):
            file.write(csv_line(row).encode(errors="replace"))


def _inert(text: str) -> str:
    return "'" + text if text.startswith(("\t", "\r")) or text.lstrip().startswith(tuple("=+-@")) else text


def check_path(path: StrPath) -> None:
    pass
