"""How the command sets its process up."""

import os
import signal
import socket
import sys
import threading
import warnings

from platformdirs import user_cache_dir

from jaxgate.files import WRITING

INTERRUPTED = 130


def configure_jax() -> None:
    """JAX reads these variables on import, which some commands skip."""
    os.environ["JAX_ENABLE_X64"] = "1"
    folder = os.environ.get("JAXGATE_CACHE") or user_cache_dir("jaxgate")
    if folder.lower() == "off":
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "0"
        return
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # A cache that cannot be read or written only costs the time to compile.
    warnings.filterwarnings(
        "ignore", message="Error (reading|writing) persistent compilation cache"
    )


def exit_on_interrupt() -> None:
    """End the process at Ctrl-C even while XLA compiles, when Python's own handler cannot run."""
    listener, bell = socket.socketpair()
    bell.setblocking(False)
    signal.set_wakeup_fd(bell.fileno())
    signal.signal(signal.SIGINT, lambda *_: None)

    def watch() -> None:
        with listener, bell:
            listener.recv(1)
            with WRITING:
                # On a terminal, clear the line of progress and show the cursor again.
                tidy = b"\r\x1b[K\x1b[?25h" if sys.__stderr__ and sys.__stderr__.isatty() else b""
                os.write(2, tidy + b"error: interrupted.\n")
                os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()
