"""The same transfer in heyoka under its own EGM2008 to degree 4, the Sun and the Moon.

The sky comes from lt_jax's table, as parameters that an event renews every four days. That is far
cheaper than heyoka's own series, and gives both sides one problem.
"""

import heyoka as hy
import heyoka_peer as peer
import numpy as np

from lt_jax.astro.bodies import BODIES
from lt_jax.transfers.leg import Leg

SEGMENT_DAYS, POWERS, CHANNELS = 4.0, 8, 9
RADIANS_A_DAY = 2 * np.pi * 1.00273781191135448
MIDDLE = hy.par[POWERS * CHANNELS]
"""Of the present segment, in days; the parameters before it are its coefficients."""


def _pull(offset: np.ndarray) -> np.ndarray:
    return offset * hy.sum(list(offset**2)) ** -1.5


def _push_km_s2(leg: Leg, position_km: np.ndarray, days: hy.expression) -> np.ndarray:
    x, row = (days - MIDDLE) * (2 / SEGMENT_DAYS), np.full(CHANNELS, hy.expression(0.0))
    for power in reversed(range(POWERS)):
        row = row * x + np.array([hy.par[power * CHANNELS + k] for k in range(CHANNELS)])
    px, py = row[6:8]
    pz = hy.sqrt(1 - px**2 - py**2)
    bend = 1 / (1 + pz)
    tilt = np.array(
        [
            [1 - bend * px**2, -bend * px * py, -px],
            [-bend * px * py, 1 - bend * py**2, -py],
            [px, py, pz],
        ]
    )
    angle = float(leg.sky.rotation_at_epoch) + RADIANS_A_DAY * days + row[8]
    cos, sin = hy.cos(angle), hy.sin(angle)
    spin = np.array([[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 1.0]])
    fixed_m = 1e3 * (spin @ (tilt @ position_km))
    field = hy.model.egm2008_acc(list(fixed_m), 4, 4) + hy.model.get_egm2008_mu() * _pull(fixed_m)
    push = tilt.T @ (spin.T @ field) / 1e3
    for name, body in (("sun", row[:3]), ("moon", row[3:6])):
        push = push + BODIES[name].mu_km3_s2 * (_pull(body - position_km) - _pull(body))
    return push


class ForcedFlow:
    """The flow of the canonical equations of a leg that starts at longitude and day zero."""

    def __init__(self, leg: Leg, tolerance: float, *, compact: bool) -> None:
        units, table = leg.coordinates, leg.sky.table
        days, rows = peer.X[6] * units.clock_days, np.asarray(table.coefficients)[:, :, :CHANNELS]
        per_km_s2 = units.time_s / units.scale / units.speed_km_s
        system = peer.equations(
            units.scale,
            units.exhaust_speed,
            push=lambda position: per_km_s2 * _push_km_s2(leg, position * units.length_km, days),
        )

        def load(pars: np.ndarray, day: float) -> bool:
            segment = int((day - table.origin_day) // SEGMENT_DAYS)
            pars[:] = np.append(rows[segment], table.origin_day + SEGMENT_DAYS * (segment + 0.5))
            return True

        renew = hy.t_event(
            days - MIDDLE - SEGMENT_DAYS / 2,
            callback=lambda flow, _: load(flow.pars, flow.pars[-1] + SEGMENT_DAYS),
        )
        self.load = load
        self.integrator = hy.taylor_adaptive(
            system,
            np.ones(14),
            tol=tolerance,
            compact_mode=compact,
            fast_math=True,
            t_events=[renew],
        )

    def __call__(self, start: np.ndarray, end: float) -> np.ndarray:
        flow = self.integrator
        flow.time, flow.state[:] = 0.0, start
        self.load(flow.pars, 0.0)
        flow.reset_cooldowns()
        flow.propagate_until(end)
        return flow.state.copy()
