"""A folder of results.

suite.json     the format's version, the suite's name, and the ids of its runs in order
runs.jsonl     every run ever finished here, one per line; this is the record, and it is only appended to
results.csv    the runs of the current suite, derived from the record
instances/     each instance: a scenario file, a CBF file, or the Python file that builds it
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock

from cvxmec.base.answers import jsonable
from cvxmec.base.errors import InputError
from cvxmec.harness.suite import Suite
from cvxmec.harness.verdicts import Row, judged_together
from cvxmec.io import output
from cvxmec.io.text import StrPath, naming, read_document

if TYPE_CHECKING:
    import pandas as pd

# Format 2 has more columns and more kinds of instance. A row of format 1 has those columns empty.
FORMAT = 2
TABLES = ("advice", "success", "timing")
FIGURES = (
    "performance_profiles",
    "accuracy_against_time",
    "accuracy_against_solver_time",
    "time_against_users",
)
_OURS = (
    *("results.csv", "runs.jsonl", "report.html"),
    *(f"tables/{name}.{suffix}" for name in TABLES for suffix in ("md", "tex")),
    *(f"figures/{name}.{suffix}" for name in FIGURES for suffix in ("png", "pdf")),
)
_FIGURES = (
    *(
        "energy",
        "lower_bound",
        "gap",
        "violation",
        "raw_violation",
        "raw_gap",
        "variable_error",
        "multiplier_error",
    ),
    *("local_fraction_error", "offload_time_error", "server_frequency_error", "user_frequency_error"),
    *("wpt_power_error", "iterations", "warmup_time", "build_time", "solver_time", "wall_time"),
    *("wall_min", "wall_max", "repeats", "time_limit"),
)
COLUMNS = (
    *("run_id", "instance", "users", "split", "name", "method", "solver", "formulation", "tolerance"),
    *("status", "solver_status", "feasible", "success", "false_optimal", "false_infeasible"),
    *_FIGURES,
    *("jobs", "options", "message", "command", "started", "cpu", "system", "versions"),
    *("calls", "value", "bound", "native_status", "settings", "told"),
)


class Writer:
    def __init__(self, folder: Path, suite: Suite) -> None:
        self.folder, self.ids = folder, [run.id for run in suite.runs]
        self.rows, length = _read_record(folder)
        manifest = {"format": FORMAT, "name": suite.name, "runs": self.ids}
        output.write_text(folder / "suite.json", json.dumps(manifest, indent=1))
        with output.appending(folder / "runs.jsonl") as record:
            record.truncate(length)  # a kill can leave half a line
        for instance in {run.instance for run in suite.runs}:
            if not (folder / instance.file).exists():
                with output.atomic(folder / instance.file) as file:
                    file.write(instance.content)
        self.write_csv()

    def add(self, row: Row) -> None:
        self.rows[row["run_id"]] = row = jsonable(row)
        with output.appending(self.folder / "runs.jsonl") as record:
            record.write(json.dumps(row).encode() + b"\n")
        with output.appending(self.folder / "results.csv") as table:
            table.write(_csv_row(row).encode(errors="replace"))

    def write_csv(self) -> None:
        lines = map(_csv_row, _listed(self.rows, self.ids))
        output.write_text(self.folder / "results.csv", output.csv_line(COLUMNS) + "".join(lines))


@contextmanager
def writing(path: StrPath, suite: Suite) -> Iterator[Writer]:
    """The folder's one writer. The system drops the lock when its process dies, however it dies."""
    folder = Path(path)
    if (folder / "suite.json").exists():
        read_manifest(folder)
    elif theirs := [name for name in _OURS if (folder / name).exists()]:
        raise InputError(
            f"{folder} holds {theirs[0]} but no suite.json, so that file is not ours. Choose another folder."
        )
    for name in _OURS:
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
    frame = pd.DataFrame(_listed(rows, ids), columns=list(COLUMNS))
    return frame.astype(dict.fromkeys((*_FIGURES, "calls", "value", "bound"), float))


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / "suite.json"
    if not path.exists():
        raise InputError(f"{folder} holds no results. Make some with: cvxmec bench smoke --out {folder}")
    with naming(path):
        manifest = read_document(path)
        if manifest.get("format") not in range(1, FORMAT + 1):
            raise InputError(
                f"its format is {manifest.get('format')!r}, and this cvxmec reads up to {FORMAT}. Upgrade it."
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


def _listed(rows: dict[str, Row], ids: list[str]) -> list[Row]:
    judged = {row["run_id"]: row for row in judged_together(rows.values())}
    return [judged[run_id] for run_id in ids if run_id in judged]


def _csv_row(row: Row) -> str:
    return output.csv_line(row.get(column) for column in COLUMNS)
