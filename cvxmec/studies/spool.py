"""Columns that are filled a chunk at a time, and kept on disk once they are too large for memory."""

import mmap
import tempfile
import weakref
from collections.abc import Mapping
from typing import IO

import numpy as np

from cvxmec.base.errors import InputError

IN_MEMORY = 200_000_000  # bytes
_mapped: "weakref.WeakSet[mmap.mmap]" = weakref.WeakSet()


class Spool:
    """The system pages a column in when it is read, and deletes its file when the last array of it goes."""

    def __init__(self, rows: int) -> None:
        self.rows, self.filled = rows, 0
        self.held: dict[str, np.ndarray] = {}  # each column, or if it is on disk, none of its rows
        self.files: dict[str, IO[bytes]] = {}

    def add(self, chunk: Mapping[str, np.ndarray]) -> None:
        try:
            if not self.held:
                self._start(chunk)
            for name, values in chunk.items():
                if self.files:
                    self.files[name].write(np.ascontiguousarray(values, self.held[name].dtype).data)
                    self.files[name].flush()
                else:
                    self.held[name][self.filled : self.filled + len(values)] = values
        except OSError as error:
            raise InputError(
                f"The results do not fit in {tempfile.gettempdir()} ({error.strerror}). "
                "Set TMPDIR to a larger disk."
            ) from None
        self.filled += len(values)

    def _start(self, chunk: Mapping[str, np.ndarray]) -> None:
        large = self.rows * sum(values[:1].nbytes for values in chunk.values()) > IN_MEMORY
        for name, values in chunk.items():
            self.held[name] = np.empty((0 if large else self.rows, *values.shape[1:]), values.dtype)
            if large:
                self.files[name] = tempfile.TemporaryFile()  # noqa: SIM115

    def columns(self) -> dict[str, np.ndarray]:
        columns = dict(self.held)
        for name, file in self.files.items():
            with file:
                _mapped.add(pages := mmap.mmap(file.fileno(), 0))
            columns[name] = np.frombuffer(pages, columns[name].dtype).reshape(-1, *columns[name].shape[1:])
        return columns


def release() -> None:
    """Let go of the pages that have been read. They stay on disk."""
    for pages in _mapped if hasattr(mmap, "MADV_DONTNEED") else ():
        pages.madvise(mmap.MADV_DONTNEED)
