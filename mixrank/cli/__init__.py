"""The `mixrank` command: its exit statuses, and what it writes to the terminal.

Standard output holds only the report. Everything else goes to standard error, a line at a time.
"""

import contextlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

from mixrank.errors import MixRankError, MixRankWarning, spelling_keywords

__all__ = ["main"]

_REFUSED, _MISUSED, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : list of str, optional
        The arguments after ``mixrank``. The default is those of the process.

    Returns
    -------
    int
        The exit status: 0 with a report, 1 for a refusal, 2 for a misused command.
    """
    try:
        return _run(sys.argv[1:] if argv is None else argv)
    except BrokenPipeError:
        return _PIPE_CLOSED
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return _INTERRUPTED
    except MemoryError:
        _say("error", "Out of memory. Use fewer items or rows.")
        return _REFUSED
    except (MixRankError, OSError) as error:
        _say("error", str(error))
        return _REFUSED


def _run(argv: Sequence[str]) -> int:
    with _interrupts_held_back():
        from mixrank.cli import arguments, commands
    try:
        command, flags = arguments.parse(argv)
    except arguments.Misuse as misuse:
        _say("error", str(misuse))
        return _MISUSED
    except SystemExit:  # how argparse ends after --help and --version
        _print("")
        return 0
    say_once = cache(partial(_say, "warning"))
    with warnings.catch_warnings(), spelling_keywords(arguments.as_flag):
        warnings.simplefilter("always", MixRankWarning)
        warnings.showwarning = lambda message, *_, **__: say_once(str(message))
        report = commands.run(command, flags)
    # Text suits the terminal's encoding. Formats that programs read are always UTF-8.
    if flags["format"] != "text" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    _print(report.rstrip("\n") + "\n")
    return 0


@contextlib.contextmanager
def _interrupts_held_back() -> Iterator[None]:
    """Delay an interrupt, which inside an import can come out of NumPy as any other error."""
    caught: list[int] = []
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ValueError):  # Only the main thread gets signals.
            before = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
            stack.callback(signal.signal, signal.SIGINT, before)
        yield
    if caught:
        signal.raise_signal(signal.SIGINT)


def _say(kind: str, message: str) -> None:
    line = " ".join(part.strip() for part in message.splitlines())
    # With standard error closed there is nobody to tell, and the report should still appear.
    with contextlib.suppress(OSError, AttributeError):
        sys.stderr.write(_encodable(f"mixrank: {kind}: {line}\n", sys.stderr))


def _print(text: str) -> None:
    """Write standard output now, while a failure can still be handled."""
    try:
        print(_encodable(text, sys.stdout), end="", flush=True)
    except OSError:
        # Otherwise Python fails again, with a traceback, when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


def _encodable(text: str, stream: Any) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
