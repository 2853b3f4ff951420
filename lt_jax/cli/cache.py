"""`lt-jax cache`."""

from typing import Annotated

import typer

from lt_jax import _store
from lt_jax.cli import console
from lt_jax.cli.options import JsonOption


def cache(
    clear: Annotated[bool, typer.Option("--clear", help="Remove them all.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Show the compiled programs that are kept on disk, or remove them."""
    for fault in _store.faults():
        console.note(f"warning: {fault}")
    if clear:
        _store.trim(0)
    sizes = [status.st_size for _, status in _store.entries()]
    if clear and sizes:
        console.note(f"warning: {len(sizes)} programs could not be removed")
    size_mb, limit_mb = sum(sizes) / 1e6, _store.limit_bytes() / 1e6
    if as_json:
        figures = {"programs": len(sizes), "size_mb": size_mb, "limit_mb": limit_mb}
        console.print_json({"folder": str(_store.folder()), **figures})
    else:
        print(f"{_store.folder()}\n{len(sizes)} programs, {size_mb:.1f} of at most {limit_mb:g} MB")
