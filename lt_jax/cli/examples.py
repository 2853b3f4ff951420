"""`lt-jax examples`."""

import tomllib
from typing import Annotated

import typer


def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The one to print.")] = None,
) -> None:
    """List the example missions, or print one to start from."""
    from lt_jax.missions import examples as packaged

    if name is not None:
        path = packaged.example_path(name)
        # A copy elsewhere must still find the files that stand beside the example.
        beside = f'\nfile = "{path.parent.as_posix()}/'
        print(path.read_text("utf-8").replace('\nfile = "', beside), end="")
        return
    for example in packaged.examples():
        tables = tomllib.loads(packaged.example_path(example).read_text("utf-8"))
        print(f"{example:15} {tables.get('description', '')}".rstrip())
