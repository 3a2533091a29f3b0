"""The pieces of a study, a row each: done here or elsewhere, and kept if there is a folder."""

import json
import pickle
import sys
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import cloudpickle
import pandas as pd

from cvxmec.base.console import Progress, counter, occasional_lines
from cvxmec.base.errors import InputError, whole_number
from cvxmec.base.files import output
from cvxmec.base.files.text import StrPath
from cvxmec.jobs import executors, record
from cvxmec.jobs.fingerprint import fingerprint
from cvxmec.jobs.tasks import Allow, Row
from cvxmec.studies import frames

Work = Callable[..., Row]
Case = tuple[Work, tuple[Any, ...]]  # cases share their work, and differ in its arguments
_MANIFEST, _TABLE = "study.json", "results.csv"
_NO_LIMIT = 1e6  # seconds


@dataclass(frozen=True)
class _Sent:
    id: str
    work: bytes
    arguments: bytes
    highest_id: int  # of this process's CVXPY objects
    time_limit: float = _NO_LIMIT
    is_timed: bool = False

    def perform(self, allow: Allow) -> Row:
        allow(self.time_limit)
        return _unpickled(self.work, self.highest_id)(*pickle.loads(self.arguments))

    def circumstances(self) -> Row:
        return {}


@lru_cache(maxsize=32)
def _unpickled(work: bytes, highest_id: int) -> Work:
    if highest_id:
        from cvxmec import engine

        engine.reserve_ids(highest_id)
    return pickle.loads(work)


@dataclass(frozen=True)
class Runner:
    """Where a study is done and kept. The arguments are those of `sweep`."""

    jobs: int
    scheduler: str | None
    out: StrPath | None
    progress: Progress | None

    def __post_init__(self) -> None:
        whole_number("jobs", self.jobs, 1, 1024)

    @property
    def is_here(self) -> bool:
        return self.jobs == 1 and self.scheduler is None

    def table_of(self, cases: Sequence[Case], gather: Callable[[list[Row]], pd.DataFrame]) -> pd.DataFrame:
        with ExitStack() as stack:
            kept = None if self.out is None else self._opened(Path(self.out), stack)
            ids = [str(place) for place in range(len(cases))] if kept is None else _ids(cases)
            rows = (
                {}
                if kept is None
                else {id_: row for id_, row in kept.rows.items() if "solver_status" not in row}
            )
            pending = {id_: case for id_, case in zip(ids, cases, strict=True) if id_ not in rows}
            advance = counter(self.progress or occasional_lines("Problems"), len(ids))
            advance(len(ids) - len(pending))
            for id_, row in stack.enter_context(closing(self._made(pending))):
                rows[id_] = row if kept is None else kept.add({"run_id": id_} | row)
                advance(1)
            if lost := sum(id_ not in rows for id_ in ids):
                raise InputError(
                    f"The cluster lost {lost} of the problems. Run again, with out= to keep the rest."
                )
            table = gather([rows[id_] for id_ in ids])
            if self.out is not None:
                path = Path(self.out)
                frames.write_csv(path if _is_table(path) else path / _TABLE, table)
        return table

    def _opened(self, path: Path, stack: ExitStack) -> record.Record:
        if _is_table(path):
            output.check_path(path)
        folder = path.with_suffix(".runs") if _is_table(path) else path
        stack.enter_context(record.claimed(folder, _MANIFEST, (record.FILE, _TABLE)))
        content = json.dumps({"cvxmec_study": 1})
        if (folder / _MANIFEST).exists() and (folder / _MANIFEST).read_bytes() != content.encode():
            raise InputError(
                f"{folder / _MANIFEST} is not one that this cvxmec wrote. Choose another folder."
            )
        output.write_text(folder / _MANIFEST, content)
        return record.Record(folder)

    def _made(self, pending: dict[str, Case]) -> Generator[tuple[str, Row], None, None]:
        if self.is_here:
            yield from ((id_, work(*arguments)) for id_, (work, arguments) in pending.items())
            return
        packed = {key: _packed(work) for key, work in _works(pending.values()).items()}
        highest = sys.modules["cvxpy"].Variable().id if "cvxpy" in sys.modules else 0
        tasks = [
            _Sent(id_, packed[id(work)], _packed(given), highest) for id_, (work, given) in pending.items()
        ]
        with closing(executors.execute(tasks, self.jobs, self.scheduler)) as rows:
            yield from ((task.id, row) for task, row in rows)


def _is_table(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def _works(cases: Iterable[Case]) -> dict[int, Work]:
    return {id(work): work for work, _ in cases}


def _ids(cases: Sequence[Case]) -> list[str]:
    try:
        prints = {key: fingerprint(work) for key, work in _works(cases).items()}
    except (TypeError, ValueError, pickle.PicklingError) as error:
        raise InputError(f"With out=, all that a scheme uses must be fit for pickling: {error}.") from None
    return [fingerprint(prints[id(work)], arguments) for work, arguments in cases]


def _packed(thing: Any) -> bytes:
    try:
        return cloudpickle.dumps(thing)
    except (TypeError, AttributeError, pickle.PicklingError) as error:
        raise InputError(f"A scheme cannot be sent to another process: {error}. Use jobs=1.") from None
