"""How the command sets its process up."""

import os
import signal
import socket
import sys
import threading

from jaxgate.files import WRITING

INTERRUPTED = 130


def tolerate_any_character() -> None:
    """A console's code page may lack a letter of a file's name, which must not stop a command."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")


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
