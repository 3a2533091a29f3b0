"""Ctrl-C that works while a solver runs.

ECOS and SCS take the signal for themselves and can lose it, and compiled code does not see it until it
returns. So the command line blocks the signal, and a thread of its own waits for it.
"""

import os
import signal
import threading
import time

INTERRUPTED = 130
_PATIENCE = 2.0  # seconds for Python to stop in good order


def watch() -> None:
    """Call it before any other thread starts, since threads inherit what is blocked."""
    if not hasattr(signal, "sigwait") or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGUSR1, signal.default_int_handler)
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        threading.Thread(target=_wait, args=[threading.get_ident()], daemon=True).start()


def _wait(main: int) -> None:
    signal.sigwait([signal.SIGINT])
    signal.pthread_kill(main, signal.SIGUSR1)
    time.sleep(_PATIENCE)
    os.write(2, b"Interrupted.\n")
    os._exit(INTERRUPTED)
