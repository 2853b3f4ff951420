"""Standard output carries the answer; progress, notes and errors go to standard error."""

import io
import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any


def note(message: str) -> None:
    """Print one line on standard error."""
    print(message, file=sys.stderr, flush=True)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning without the source line that raised it."""
    note(f"warning: {message}")


def print_json(answer: Any) -> None:
    """Print the one object of `--json`."""
    print(json.dumps(answer, allow_nan=False))


@contextmanager
def json_output(wanted: bool) -> Iterator[Callable[[str], None]]:
    """Yield `fail(message)`, which under `--json` prints the answer of a run that gave none."""
    if not wanted:
        # A mission's name need not fit the terminal's code page.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="replace")
        yield lambda _: None
        return
    answer = io.StringIO()

    def fail(message: str) -> None:
        if not answer.getvalue():
            print_json({"converged": False, "message": message})

    try:
        with redirect_stdout(answer):
            yield fail
    finally:
        sys.stdout.write(answer.getvalue())


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Yield a `Progress`: one live line on a terminal, and timed lines in a log."""
    start = time.monotonic()
    if not sys.stderr.isatty():
        yield lambda line: note(f"[{time.monotonic() - start:5.1f} s] {line}")
        return
    from rich import progress as bars
    from rich.console import Console

    from lt_jax.control import watch

    class Doing(bars.ProgressColumn):
        def render(self, task: bars.Task) -> str:
            if watch.compiling:
                return "(compiling: this kind of problem is new, and will be kept)"
            sizes = [max(map(abs, each.tolist())) for each in watch.residual[:]]
            return f"(residual {sizes[0]:.0e})" if sizes else ""

    with bars.Progress(
        bars.SpinnerColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.description}", markup=False),
        Doing(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as display:
        task = display.add_task("starting")
        yield lambda line: display.update(task, description=line)
