"""The `opinet` command. It is apart from `opinet`, so that an agent need not load NumPy."""

import os
import signal
import sys

from . import native


def program(function: str = "main") -> list[str]:
    """The words that call a function of this package in a bare interpreter."""
    home = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
    code = f"import sys; sys.path.append({home!r}); import _opinet; _opinet.{function}()"
    return [sys.executable, "-I", "-S", "-c", code]


def main(arguments: list[str] | None = None) -> None:
    """Runs the command, and exits with its status."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    words = ["opinet", *(sys.argv[1:] if arguments is None else arguments)]
    sys.exit(native.command_line(program(), words))


def serve() -> None:
    """Runs the command on stdin, and interrupts it if stdin closes, as when its caller dies."""
    import json
    import threading

    def watch() -> None:
        os.read(0, 1)
        os.kill(os.getpid(), signal.SIGINT)

    arguments = json.loads(sys.stdin.readline())
    threading.Thread(target=watch, daemon=True).start()
    main(arguments)
