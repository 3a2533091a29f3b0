"""Sharing one large problem between threads.

The users are cut into parts of a fixed size, each with its own totals, which are added in order. So the
answer has the same bits for any number of threads. For each pass the kernel calls back into Python, which
hands out the parts: Numba's own threading is unsafe to enter from two threads at once.
"""

import ctypes
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LOAD, RESPOND, UNLOAD = range(3)


@intrinsic
def call_team(_: Any, address: Any, task: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)]).as_pointer()
        builder.call(builder.inttoptr(arguments[0], kind), [arguments[1]])
        return context.get_dummy_value()

    return types.void(types.int64, types.int64), emit


@contextmanager
def team(threads: int, parts: int, do_part: Callable[[int, int], None]) -> Iterator[Callable[..., None]]:
    """Yields a function that runs `work(address)`, where calling the address has a task done on every part.

    The work has a thread of its own, since Ctrl-C in a callback would be lost, and its pass with it.
    """

    def take(task: int, remaining: Iterator[int]) -> None:
        for part in remaining:
            do_part(task, part)

    @ctypes.CFUNCTYPE(None, ctypes.c_int64)
    def share(task: int) -> None:
        remaining = iter(range(parts))
        helpers = [pool.submit(take, task, remaining) for _ in range(threads - 1)]
        take(task, remaining)
        for helper in helpers:
            helper.result()

    with ThreadPoolExecutor(threads) as pool, ThreadPoolExecutor(1) as leader:
        yield lambda work: leader.submit(work, ctypes.cast(share, ctypes.c_void_p).value).result()
