"""A summary as people read it, in a terminal or a notebook."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

_UNITS = {
    "_km2_s2": "km²/s²",
    "_km_s": "km/s",
    "_m_s2": "m/s²",
    "_m_s": "m/s",
    "_km": "km",
    "_kg": "kg",
    "_days": "days",
    "_minutes": "min",
    "_deg_h": "deg/h",
    "_deg": "deg",
    "_rad": "rad",
    "_au": "au",
    "_s": "s",
    "_kw": "kW",
    "_n": "N",
}
_MAX_ITEMS = 12
_SILENT: dict[str, Any] = {
    "converged": True,
    "model": "exact",
    "transversality_met": True,
    "launch_day": 0,
    "departure_c3_km2_s2": 0,
    "coast_arcs": 0,
    "shadow_days": 0,
    "shadow_revolutions": [],
    "shadow_miss_s": 0,
    "longest_eclipse_minutes": 0,
    "min_lit_fraction": 1,
    "grazing_fade": 0,
    "grazing_loss_bound": 0,
    "limit_loss_bound": 0,
    "schedule_loss_bound": 0,
    "estimate_excess": 0,
    "thrust_reversals": 0,
}
"""The value at which a row of a transfer's summary says nothing."""


def unit_suffix(key: str) -> str:
    """The end of a name that gives its unit, if it has one."""
    return next((suffix for suffix in _UNITS if key.endswith(suffix) and "_per_" not in key), "")


def label_and_unit(key: str) -> tuple[str, str]:
    """`delta_v_km_s` as ("delta v", "km/s")."""
    suffix = unit_suffix(key)
    return key.removesuffix(suffix).replace("_", " "), _UNITS.get(suffix, "")


def shown(value: Any) -> str:
    """One value of a summary."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.7g}" if abs(value) >= 1e-3 else f"{value:.4g}"
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {shown(item)}" for key, item in value.items())
    if not isinstance(value, list):
        return "none" if value is None else str(value)
    if len(value) == 2 and all(type(end) is int for end in value):
        return str(value[0]) if value[0] == value[1] else f"{value[0]}-{value[1]}"
    items = [
        f"[{shown(item)}]" if _needs_brackets(item) else shown(item) for item in value[:_MAX_ITEMS]
    ]
    more = [f"... ({len(value)} in all)"] if len(value) > _MAX_ITEMS else []
    return ", ".join(items + more) or "none"


def _needs_brackets(item: Any) -> bool:
    return isinstance(item, list | Mapping) and "," in shown(item)


def _without_noise(key: str, value: Any) -> Any:
    """An eccentricity or an angle that is zero but for the solver's tolerance."""
    if not isinstance(value, float):
        return value
    if key.endswith("_deg"):
        return 0 if min(abs(value), abs(value - 360)) < 5e-5 else value
    return 0 if key == "eccentricity" and value < 1e-7 else value


def informative(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A transfer's summary without the rows that say nothing, or that have no value."""
    return {
        key: informative(value) if isinstance(value, Mapping) else value
        for key, value in summary.items()
        if value is not None and value != _SILENT.get(key)
    }


def _rows(summary: Mapping[str, Any], depth: int = 0) -> Iterator[tuple[int, str, str]]:
    for key, value in summary.items():
        label, unit = label_and_unit(key)
        if key == "stops":
            continue
        if isinstance(value, Mapping):
            yield depth, label, ""
            yield from _rows(value, depth + 1)
        else:
            yield (
                depth,
                label,
                shown(_without_noise(key, value))
                + (f" {unit}" if unit and value is not None else ""),
            )


def _stops(summary: Mapping[str, Any]) -> list[list[str]]:
    """The cells of a tour's table: the headings, the units, and a row for each stop."""
    stops = summary.get("stops", [])
    keys = [
        key
        for key in dict.fromkeys(key for stop in stops for key in stop)
        if any(stop.get(key) for stop in stops)
    ]
    headings = [list(row) for row in zip(("stop", ""), *map(label_and_unit, keys), strict=True)]
    rows = [
        [str(number), *(shown(stop[key]) if key in stop else "" for key in keys)]
        for number, stop in enumerate(stops, start=1)
    ]
    return headings + rows if rows else []


def as_text(name: str, summary: Mapping[str, Any]) -> str:
    """The name, then one aligned line a value, and the table of any stops."""
    rows = [("  " * (depth + 1) + label, text) for depth, label, text in _rows(summary)]
    width = max(len(label) for label, _ in rows)
    lines, table = [f"{label:{width}}  {text}" for label, text in rows], _stops(summary)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines += [""] * bool(table) + ["  " + "  ".join(map(str.ljust, row, widths)) for row in table]
    return "\n".join([name, *map(str.rstrip, lines)])


def as_html(name: str, summary: Mapping[str, Any]) -> str:
    """The same as a table."""
    rows = "".join(
        f'<tr><th style="text-align:left">{"&emsp;" * depth}{escape(label)}</th>'
        f'<td style="text-align:left">{escape(text)}</td></tr>'
        for depth, label, text in _rows(summary)
    )
    # Notebooks would typeset what stands between two dollar signs.
    caption = escape(name).replace("$", "<span>$</span>")
    stops = "".join(
        f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in _stops(summary)
    )
    return f"<table><caption>{caption}</caption>{rows}</table>" + f"<table>{stops}</table>" * bool(
        stops
    )
