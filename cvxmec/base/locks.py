"""A lock that a forked child finds open.

The thread that held it does not exist there, and would hold it for ever.
"""

import os
import threading
import weakref

_all: "weakref.WeakSet[Lock]" = weakref.WeakSet()


class Lock:
    """Its holder may take it again."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        _all.add(self)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


def _open_all() -> None:
    for lock in _all:
        if lock._lock.acquire(blocking=False):  # free, or held by the thread that forked
            lock._lock.release()
        else:
            lock._lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_open_all)
