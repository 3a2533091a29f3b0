"""Ending every process that a run started, however it was started and whoever has died.

Descendants inherit a mark in their environment, which outlasts a new session and the death of a parent.
Run as a script, this is a guard that ends them when its input closes, as it does when `bench` dies.
It has to be a process of its own, since a worker in a long native call can do nothing.
"""

import contextlib
import sys
from collections.abc import Collection

import psutil

MARK = "CVXMEC_WORKER"


def end_marked(mark: str, spare: Collection[int] = ()) -> None:
    for _ in range(5):  # one may start another meanwhile
        marked = {process for process in psutil.process_iter() if _mark_of(process) == mark}
        for process in list(marked):
            with contextlib.suppress(psutil.Error):
                marked.update(process.children(recursive=True))  # those with an environment of their own
        marked = {process for process in marked if process.pid not in spare}
        if not marked:
            return
        for process in marked:
            with contextlib.suppress(psutil.Error):
                process.kill()


def own_line() -> list[int]:
    """This process and its ancestors."""
    return [process.pid for process in (psutil.Process(), *psutil.Process().parents())]


def _mark_of(process: psutil.Process) -> str | None:
    try:
        return process.environ().get(MARK)
    except (psutil.Error, OSError):
        return None


if __name__ == "__main__":
    sys.stdin.buffer.read()
    end_marked(sys.argv[1])
