"""How the kernel is compiled."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
from numba.core import event

from cvxmec.dual.cache import checked_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Division must not raise, or no loop vectorises. NaN and infinity keep their meaning throughout.
_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging one's own code. The kernel cannot run as plain Python."""
    disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = disabled


@_jit_enabled()
def compiled(function: Function) -> Function:
    """A part of the kernel. It can be called from compiled code alone."""
    return numba.njit(fastmath={"contract"}, **_OPTIONS)(function)


@_jit_enabled()
def inlined(function: Function) -> Function:
    """A part of a loop over users, which vectorises only if it holds no call."""
    return numba.njit(fastmath={"contract"}, forceinline=True, **_OPTIONS)(function)


@_jit_enabled()
def summing(function: Function) -> Function:
    """A loop whose sums may be taken lane by lane. The order is fixed at compile time."""
    return numba.njit(fastmath={"contract", "reassoc"}, **_OPTIONS)(function)


def entry_point(signature: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A function that Python calls. It is loaded from the cache, or else compiled at once."""

    def decorate(function: Function) -> Function:
        options = {"error_model": "numpy", "nogil": True}
        with (
            _jit_enabled(),
            checked_cache(function.__name__) as usable,
            event.install_listener("numba:compile", _NOTICE),
        ):
            if usable:
                with contextlib.suppress(RuntimeError, OSError):
                    return numba.njit(signature, cache=True, **options)(function)
            _NOTICE.advice = "No cache folder is writable; set NUMBA_CACHE_DIR to keep it."
            return numba.njit(signature, **options)(function)

    return decorate


class _Notice(event.Listener):
    advice = "This happens once and takes some seconds."
    given = False

    def on_start(self, _: object) -> None:
        if not self.given:
            self.given = True
            print(f"cvxmec: compiling the dual kernel. {self.advice}", file=sys.stderr, flush=True)

    def on_end(self, _: object) -> None:
        pass


_NOTICE = _Notice()
