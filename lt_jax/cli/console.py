"""Standard output carries the answer; progress, notes and errors go to standard error."""

import io
import json
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from typing import TextIO

_REFRESH_S = 0.1
_TIDYING_S = 1.5
"""The seconds that a command is given after Ctrl-C to close its files."""
_writing = threading.RLock()
_shown = ""
"""The progress line that is now on the terminal."""


def note(message: str) -> None:
    """Print one line on standard error, above the progress line."""
    with _writing:
        _redraw("")
        _send(f"{message}\n", sys.stderr)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning without the source line that raised it."""
    note(f"warning: {message}")


def print_json(answer: Mapping[str, object]) -> None:
    """Print the one object of `--json`."""
    print(json.dumps(answer, allow_nan=False))


@contextmanager
def held_output(as_json: bool) -> Iterator[Callable[[str], None]]:
    """Hold standard output back until the command ends, and so until its files are written.

    A reader that closes the pipe early, as `head` does, then costs no file. Yields
    `fail(message)`, which under `--json` prints the answer of a run that gave none.
    """
    out, answer, once = sys.stdout, io.StringIO(), threading.Lock()
    if isinstance(out, io.TextIOWrapper):  # a mission's name need not fit the terminal's code page
        out.reconfigure(errors="replace")

    def fail(message: str) -> None:
        if as_json and not answer.getvalue() and once.acquire(blocking=False):
            _send(json.dumps({"converged": False, "message": message}) + "\n", out)

    try:
        with redirect_stdout(answer):
            yield fail
    finally:
        _send(answer.getvalue(), out)


def _send(text: str, stream: TextIO) -> None:
    """Write to a stream. If its reader has gone, this and all later text is dropped."""
    try:
        print(text, end="", file=stream, flush=True)
    except BrokenPipeError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Yield a `Progress`: one live line on a terminal, and timed lines in a log."""
    start = time.monotonic()
    if not sys.stderr.isatty():
        from lt_jax.transfers.outcome import without_repeats

        yield without_repeats(lambda line: note(f"[{time.monotonic() - start:5.1f} s] {line}"))
        return
    from lt_jax.control.runtime import watch

    stage, done = ["starting"], threading.Event()

    def draw() -> None:
        while not done.wait(_REFRESH_S):
            sizes = [f"residual {max(map(abs, each.tolist())):.0e}" for each in watch.residual[:]]
            remark = "first compile" if watch.compiling else "".join(sizes)
            _redraw(live_line(time.monotonic() - start, stage[0], remark, _columns()))

    (drawing := threading.Thread(target=draw, daemon=True)).start()
    try:
        yield partial(stage.__setitem__, 0)
    finally:
        done.set()
        drawing.join()
        _redraw("")


def live_line(seconds: float, stage: str, remark: str, columns: int) -> str:
    """The terminal's progress line: the clock, the stage and a remark. The stage is cut to fit."""
    clock, remark = "{}:{:02} ".format(*divmod(int(seconds), 60)), remark and f" ({remark})"
    if len(stage) > (room := columns - len(clock + remark)):
        stage = stage[: max(room - 3, 0)] + "..."
    return (clock + stage + remark)[:columns]


def _columns() -> int:
    """The terminal's width, less room for an echoed ^C. It is taken as 80 if it is unknown."""
    with suppress(OSError, ValueError):
        return (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 3
    return 77


def _redraw(line: str) -> None:
    """Replace the progress line, using only blanks and carriage returns, which any terminal has."""
    global _shown
    with _writing:
        if line != _shown:
            blanks = " " * (min(len(_shown), _columns()) + len("^C"))
            print(f"\r{blanks}\r{line}", end="", file=sys.stderr, flush=True)
            _shown = line


def leave_compiles_on_interrupt(fail: Callable[[str], None]) -> None:
    """Make Ctrl-C end the process even while XLA compiles, which cannot be interrupted.

    Python's own handler runs only once the main thread is back, so a thread listens for the signal.
    """
    if threading.current_thread() is not threading.main_thread():  # which alone gets signals
        return
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.detach())

    def listen() -> None:
        while heard.recv(1) != bytes([signal.SIGINT]):
            pass
        from lt_jax.control.runtime import watch

        time.sleep(_TIDYING_S)
        while not watch.compiling:
            time.sleep(_REFRESH_S)
        with _writing:
            try:
                _redraw("")
                fail("interrupted")
                sys.stdout.flush()
            finally:
                os._exit(128 + signal.SIGINT)

    threading.Thread(target=listen, daemon=True).start()
