"""How the kernel is compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs
from numba.core import event

from cvxmec.model import physics

Function = TypeVar("Function", bound=Callable[..., Any])

# Division must not raise, or no loop vectorises. NaN and infinity keep their meaning throughout.
_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """A part of the kernel. It can be called from compiled code alone."""
    return numba.njit(fastmath={"contract"}, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A part of a loop over users, which vectorises only if it holds no call."""
    return numba.njit(fastmath={"contract"}, forceinline=True, **_OPTIONS)(function)


def summing(function: Function) -> Function:
    """A loop whose sums may be taken lane by lane. The order is fixed at compile time."""
    return numba.njit(fastmath={"contract", "reassoc"}, **_OPTIONS)(function)


def entry_point(signature: Any) -> Callable[[Function], Function]:
    """A function that Python calls. It is loaded from the cache, or else compiled at once."""

    def decorate(function: Function) -> Function:
        options = {"error_model": "numpy", "nogil": True}
        configured = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(
            Path(configured or platformdirs.user_cache_dir("cvxmec")) / _fingerprint()
        )
        try:
            with event.install_listener("numba:compile", _NOTICE):
                try:
                    return numba.njit(signature, cache=True, **options)(function)
                except (RuntimeError, OSError):
                    _NOTICE.advice = "No cache folder is writable; set NUMBA_CACHE_DIR to keep it."
                    return numba.njit(signature, **options)(function)
        finally:
            numba.config.CACHE_DIR = configured

    return decorate


def _fingerprint() -> str:
    """Numba notices edits to an entry point's own file alone, so the cache is named for all of them."""
    sources = [*sorted(Path(__file__).parent.glob("*.py")), Path(physics.__file__)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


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
