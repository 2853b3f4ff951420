"""`lt-jax extremals`."""

from collections.abc import Sequence
from typing import Annotated

import typer

from lt_jax._types import Json
from lt_jax.cli import console
from lt_jax.cli.options import JsonOption, MissionArgument, Outputs, SetOption, load_mission
from lt_jax.errors import NoSolutionError
from lt_jax.missions.report import label_and_unit

# The keys of the table, where a kind has them, with their headings and formats.
_COLUMNS = {
    "final_mass_kg": ("final mass", ".3f"),
    "duration_days": ("duration", ".4f"),
    "revolutions": ("revolutions", ".2f"),
    "burn_arcs": ("burns", "d"),
    "coast_arcs": ("coasts", "d"),
    "raan_deg": ("node", ".1f"),
    "argp_deg": ("argp", ".1f"),
    "min_thrust_distance_km": ("thrust from", ",.0f"),
    "max_thrust_distance_km": ("thrust to", ",.0f"),
    "status": ("optimality", ""),
}


def extremals(
    mission: MissionArgument,
    settings: SetOption = None,
    as_json: JsonOption = False,
    out: Annotated[
        str | None,
        typer.Option("--out", metavar="FILE.nc", help="Store them as FILE-1.nc, FILE-2.nc, ..."),
    ] = None,
) -> None:
    """List the distinct local optima, best first."""
    loaded = load_mission(mission, settings)

    def outputs(rank: int) -> Outputs:
        path = out and f"{out.removesuffix('.nc')}-{rank}.nc"
        return Outputs.checked(path, None, name=mission)

    outputs(1)
    with console.progress() as progress:
        results = loaded.extremals(progress=progress)
    if not results:
        raise NoSolutionError("the search found no extremal: raise search.starts")
    summaries = [result.summary for result in results]
    if as_json:
        console.print_json({"extremals": summaries})
    else:
        print(loaded.name, _table(summaries), sep="\n", flush=True)
    for rank, result in enumerate(results if out else [], start=1):
        outputs(rank).write(result.dataset)


def _table(summaries: Sequence[Json]) -> str:
    rows = [
        summary | summary.get("final_orbit", {}) | summary.get("optimality", {})
        for summary in summaries
    ]
    columns = [["", "", *map(str, range(1, len(rows) + 1))]]
    for key, (heading, style) in _COLUMNS.items():
        if key in rows[0]:
            cells = ["-" if row[key] is None else format(row[key], style) for row in rows]
            columns.append([heading, label_and_unit(key)[1], *cells])
    aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(line).rstrip() for line in zip(*aligned, strict=True))
