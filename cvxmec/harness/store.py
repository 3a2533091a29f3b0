"""A folder of results.

suite.json     the format's version, the suite's name, and the ids of its runs in order
runs.jsonl     every run ever finished here, one a line; this is the record, and it is only appended to
results.csv    the runs of the current suite, derived from the record
instances/     each instance as a scenario file
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock

from cvxmec.harness.suite import Suite
from cvxmec.io import output
from cvxmec.io.text import StrPath, naming, read_document
from cvxmec.model.errors import InputError
from cvxmec.model.result import jsonable

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
_FIGURES = (
    *("energy", "lower_bound", "gap", "violation", "raw_violation", "variable_error", "multiplier_error"),
    *("local_fraction_error", "offload_time_error", "server_frequency_error", "user_frequency_error"),
    *("wpt_power_error", "iterations", "warmup_time", "build_time", "solver_time", "wall_time"),
    *("wall_min", "wall_max", "repeats", "time_limit"),
)
COLUMNS = (
    *("run_id", "instance", "users", "split", "name", "method", "solver", "formulation", "tolerance"),
    *("status", "solver_status", "feasible", "success", "false_optimal", "false_infeasible"),
    *_FIGURES,
    *("jobs", "options", "message", "command", "started", "cpu", "system", "versions"),
)
Row = dict[str, Any]


class Writer:
    def __init__(self, folder: Path, suite: Suite) -> None:
        self.folder, self.ids = folder, [run.id for run in suite.runs]
        if (folder / "suite.json").exists():
            read_manifest(folder)
        elif any((folder / name).exists() for name in ("results.csv", "runs.jsonl", "report.html")):
            raise InputError(
                f"{folder} holds results but no suite.json, so they are not ours. Choose another folder."
            )
        self.rows, length = _read_record(folder)
        manifest = {"format": FORMAT, "name": suite.name, "runs": self.ids}
        output.write_text(folder / "suite.json", json.dumps(manifest, indent=1))
        with (folder / "runs.jsonl").open("ab") as record:
            record.truncate(length)  # a kill can leave half a line
        for instance in {run.instance for run in suite.runs}:
            if not (folder / instance.file).exists():
                output.write_text(folder / instance.file, json.dumps(instance.scenario.to_dict()))
        self.write_csv()

    def add(self, row: Row) -> None:
        self.rows[row["run_id"]] = row = jsonable(row)
        with (self.folder / "runs.jsonl").open("ab") as record:
            record.write(json.dumps(row).encode() + b"\n")
            record.flush()
            os.fsync(record.fileno())
        with (self.folder / "results.csv").open("ab") as table:
            table.write(_csv_row(row).encode(errors="replace"))

    def write_csv(self) -> None:
        lines = [_csv_row(self.rows[run_id]) for run_id in self.ids if run_id in self.rows]
        output.write_text(self.folder / "results.csv", output.csv_line(COLUMNS) + "".join(lines))


@contextmanager
def writing(path: StrPath, suite: Suite) -> Iterator[Writer]:
    """The folder's one writer. The system drops the lock when its process dies, however it dies."""
    folder = output.make_folder(path)
    try:
        lock = filelock.FileLock(folder / ".lock").acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}). Choose another folder.") from None
    with lock:
        writer = Writer(folder, suite)
        try:
            yield writer
        finally:
            writer.write_csv()


def load_results(path: StrPath) -> "pd.DataFrame":
    """The rows of results.csv, from its folder or its own path, with names exactly as they were typed."""
    import pandas as pd

    folder = Path(path).parent if Path(path).name == "results.csv" else Path(path)
    ids, rows = read_manifest(folder)["runs"], _read_record(folder)[0]
    frame = pd.DataFrame([rows[run_id] for run_id in ids if run_id in rows], columns=list(COLUMNS))
    return frame.astype(dict.fromkeys(_FIGURES, float))


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / "suite.json"
    if not path.exists():
        raise InputError(f"{folder} holds no results. Make some with: cvxmec bench smoke --out {folder}")
    with naming(path):
        manifest = read_document(path)
        if manifest.get("format") != FORMAT:
            raise InputError(
                f"its format is {manifest.get('format')!r}, and this cvxmec reads {FORMAT}. Upgrade cvxmec."
            )
        if not isinstance(manifest.get("runs"), list) or not all(
            isinstance(id_, str) for id_ in manifest["runs"]
        ):
            raise InputError("it lists no runs. Restore it from a copy.")
    return manifest


def _read_record(folder: Path) -> tuple[dict[str, Row], int]:
    """The rows by id, and the length in bytes of the lines that are complete."""
    path = folder / "runs.jsonl"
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


def _csv_row(row: Row) -> str:
    return output.csv_line(row.get(column) for column in COLUMNS)
