"""What the averaged model refuses, and what it leaves out. This module imports no JAX."""

import numpy as np

from lt_jax.transfers.orbit.spec import Energy, Orbit, OrbitTransfer, Planet

FEW_REVOLUTIONS = 20
"""Under this many revolutions, averaging may err by a percent or more."""


def too_few(revolutions: float) -> str:
    """The warning for a flight of under `FEW_REVOLUTIONS`."""
    return (
        f"averaging may err by a percent or more over as few as {revolutions:.3g} revolutions: "
        'compare with transfer.model = "exact"'
    )


def refusal(spec: OrbitTransfer) -> str | None:
    """Why a mission has no averaged form, if it has none."""
    ends, target = (spec.initial, spec.target), spec.target
    ranges = spec.window.ranges if spec.window else {}
    causes = {
        "leave or meet a planet or another body": any(isinstance(end, Planet) for end in ends),
        "take planets as third bodies": (
            spec.central_body == "sun" and bool(spec.environment.third_bodies)
        ),
        "escape or be captured": any(isinstance(end, Energy) for end in ends),
        "meet a place along the target's orbit (a state, a longitude or an anomaly)": (
            not isinstance(target, Orbit) or target.true_anomaly_deg is not None
        ),
        "choose a day from a window; sweep launch_day instead": "launch_day" in ranges,
        "choose from a range; sweep transfer.duration_days instead": "duration_days" in ranges,
        "coast to spare a tank; give transfer.duration_days instead": spec.lasting is not None,
        "leave out the jumps at the shadow": not spec.environment.shadow_jumps,
        "select by the distances at which the engine runs": any(spec.selection[:2]),
        **{f"keep to limits.{key}": True for key in spec.operating.given},
    }
    cause = next((cause for cause, applies in causes.items() if applies), None)
    return cause and f'the averaged model cannot {cause}. The model "exact" can'


def left_out(spec: OrbitTransfer) -> list[str]:
    """What the exact model of the same mission has and the averaged one lacks."""
    field, parts = spec.environment.gravity, spec.parts
    tesseral = field is not None and bool(np.hypot(field.c, field.s)[:, 1:].any())
    found = {
        "the motion within a revolution": True,
        "the rounding to whole revolutions": spec.revolutions == "best-whole",
        "tesseral harmonics and their resonances": tesseral,
        "resonances with third bodies": bool(spec.environment.third_bodies),
        "the swing of J2 at the target (taken as a mean orbit)": (
            bool(spec.environment.j2_km2) and not spec.mean_ends[1]
        ),
    }
    own = (type(part).__name__ for part in parts if getattr(part, "short_period", False))
    return [*(what for what, lacks in found.items() if lacks), *own]
