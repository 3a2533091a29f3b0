"""runs.jsonl: every task ever finished in a folder, one per line. It is only appended to."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from cvxmec.base.answers import jsonable
from cvxmec.base.errors import InputError
from cvxmec.base.files import output
from cvxmec.jobs.tasks import Row

FILE = "runs.jsonl"


class Record:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.rows, length = read(folder)
        with output.appending(folder / FILE) as file:
            file.truncate(length)  # a kill can leave half a line

    def add(self, row: Row) -> Row:
        self.rows[row["run_id"]] = row = jsonable(row)
        with output.appending(self.folder / FILE) as file:
            file.write(json.dumps(row).encode() + b"\n")
        return row


@contextmanager
def claimed(folder: Path, manifest: str, ours: tuple[str, ...]) -> Iterator[None]:
    """Be the folder's one writer. The system drops the lock when its process dies, however it dies."""
    if not (folder / manifest).exists() and (theirs := [name for name in ours if (folder / name).exists()]):
        raise InputError(
            f"{folder} holds {theirs[0]} but no {manifest}, so that file is not ours. Choose another folder."
        )
    for name in ours:
        output.check_path(folder / name)
    output.make_folder(folder)
    try:
        lock = filelock.FileLock(folder / ".lock").acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}). Choose another folder.") from None
    with lock:
        yield


def read(folder: Path) -> tuple[dict[str, Row], int]:
    """The rows by id, and the length in bytes of the lines that are complete."""
    path = folder / FILE
    data = path.read_bytes() if path.exists() else b""
    length = data.rfind(b"\n") + 1
    rows = {}
    for number, line in enumerate(data[:length].splitlines(), 1):
        try:
            row = json.loads(line)
            rows[row["run_id"]] = row
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(
                f"{path}: line {number} is damaged. Delete that line, and its run is made again."
            ) from None
    return rows, length
