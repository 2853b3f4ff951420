"""Solve a tour, with no guess or from the solution of a similar tour."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lt_jax._types import Numeric
from lt_jax.control.certificate.verdict import Certificate, inconclusive
from lt_jax.control.flow.events import NO_EVENT
from lt_jax.control.flow.integration import Mesh
from lt_jax.control.results import RESULTS
from lt_jax.control.runtime import budget
from lt_jax.control.runtime.kernel import on_host
from lt_jax.control.runtime.threads import one_blas_thread
from lt_jax.control.shooting.solution import Guess, Solution
from lt_jax.errors import GuessError, InputError, NoSolutionError
from lt_jax.physics.coordinates.equinoctial import CLOCK, MASS
from lt_jax.transfers.leg import pose
from lt_jax.transfers.orbit import ends
from lt_jax.transfers.orbit.outcome import OrbitOutcome
from lt_jax.transfers.orbit.spec import OrbitTransfer, State
from lt_jax.transfers.outcome import Progress, silent
from lt_jax.transfers.search import tuning
from lt_jax.transfers.tour import in_turn, search
from lt_jax.transfers.tour.legs import leg_spec
from lt_jax.transfers.tour.outcome import TourOutcome
from lt_jax.transfers.tour.setting import Setting
from lt_jax.transfers.tour.system import STATES, Phase, Tour

_LEGS_IN_SECONDS = 10
"""For a tour of more legs than this, the default `search.max_seconds` grows in proportion."""


def solve(
    spec: OrbitTransfer, *, guess: np.ndarray | None = None, progress: Progress = silent
) -> TourOutcome:
    """The best tour that is found and passes its check."""
    if spec.parts:
        raise InputError(
            "a tour takes no accelerations or parts of your own: solve its legs singly"
        )
    if spec.central_body != "sun":
        return in_turn.solve(spec, guess, progress)
    tour = Tour(Setting.of(spec))
    if guess is not None:
        try:
            return _acceptable(tour, search.from_seed(tour, guess), "guess", progress)[0]
        except NoSolutionError as failure:
            raise GuessError(*failure.args) from None
    found = search.from_nothing(tour, progress, every=False)
    return _with_gains(_acceptable(tour, found, "linear-model", progress)[0], progress)


def extremals(spec: OrbitTransfer, *, progress: Progress = silent) -> list[TourOutcome]:
    """The distinct families of tours that are found and pass their check, best first."""
    if spec.central_body != "sun":
        return [solve(spec, progress=progress)]
    tour = Tour(Setting.of(spec))
    found = search.from_nothing(tour, progress, every=True)
    return _acceptable(tour, found, "linear-model", progress, every=True)


@contextlib.contextmanager
def _time_limited(tour: Tour) -> Iterator[None]:
    """Run the search under the tour's time limit, and with one BLAS thread."""
    usual = tuning.SECONDS * max(1, len(tour.phases) / _LEGS_IN_SECONDS)
    with one_blas_thread(), budget.time_limit(tour.setting.spec.selection.max_seconds or usual):
        yield


def _acceptable(
    tour: Tour,
    rounds: Iterable[search.Round],
    strategy: str,
    progress: Progress,
    *,
    every: bool = False,
) -> list[TourOutcome]:
    """The best tour that passes its check, or with `every` all that do, from the first such round.

    Raises `NoSolutionError`, with advice, if no round has one.
    """
    faults, best = [], -np.inf
    cause = "no dates were found on which the engine can fly every leg"
    with _time_limited(tour):
        try:
            for flights, best in rounds:
                sound = []
                for each in flights:
                    progress("checking")
                    faults.append((outcome := _outcome(each, strategy, best)).fault())
                    sound += [outcome] * (faults[-1] is None)
                    if sound and not every:
                        break
                if sound:
                    return sound
        except budget.OutOfTime:
            cause = "the search ran out of time before any tour converged"
    if faults:
        raise NoSolutionError(f"no tour was acceptable; the best was refused: {faults[0]}")
    if np.isfinite(best):
        raise NoSolutionError(
            f"a tour with a smoothed throttle arrives with {best:.6g} kg, but the search found no "
            "burns at full thrust for it. Let its dates range, or raise search.max_seconds"
        )
    raise NoSolutionError(
        f"{cause}, and there may be none. Widen the ranges of the dates or of the excess speeds, "
        "raise the thrust or lower the mass, or raise search.starts and search.max_seconds"
    )


def _with_gains(outcome: TourOutcome, progress: Progress) -> TourOutcome:
    """Add to an outcome what each gravity assist gains over the best tour found without it."""
    spec, gains = outcome.spec, {}
    assert spec.itinerary is not None
    stops = spec.itinerary.stops
    for k, stop in enumerate(stops):
        if stop.action != "gravity-assist" or stop.mass_change_kg or not spec.selection.certify:
            continue
        progress(f"comparing with a tour that leaves out stop {k + 1}")
        itinerary = spec.itinerary._replace(stops=stops[:k] + stops[k + 1 :])
        tour = Tour(Setting.of(spec._replace(itinerary=itinerary)))
        with _time_limited(tour), contextlib.suppress(budget.OutOfTime):
            rivals = next(search.from_nothing(tour, silent, every=False), search.Round([]))[0]
            if rivals and (rival := _outcome(rivals[0], "")).fault() is None:
                gains[k] = rival.cost - outcome.cost
        if gains.get(k, 1) < 0:
            message = f"the assist at {stop.name} does not pay: it loses {-gains[k]:.4g} kg"
            warnings.warn(f"stops.{k + 1}: {message}", stacklevel=2)
    return replace(outcome, assist_gains_kg=gains)


def _outcome(flight: search.Flight, strategy: str, best_kg: float = -np.inf) -> TourOutcome:
    """The outcome of a flight, with its `estimate_excess` against the final mass `best_kg`."""
    tour, unknowns = flight.tour, flight.unknowns
    spec = tour.spec_at(unknowns)
    if spec.itinerary and spec.itinerary.max_declination_deg < 90:  # the pole moves in a window
        tour = replace(tour, setting=Setting.of(spec))
        unknowns = tour.system(0.0).root(unknowns, float(bool(tour.schedule))) or unknowns
        spec = tour.spec_at(unknowns)
    system = tour.system(0.0)
    meshes = on_host(system.meshes(unknowns))
    legs = [_leg(tour, spec, k, meshes[a:b]) for k, (a, b) in enumerate(pairwise(tour.firsts))]
    verdict = Certificate("certified", "no conjugate point, and the best stops and dates nearby")
    if flight.gap_kg is not None:
        verdict = inconclusive("its burns are scheduled, and it is no extremal: see gap_estimate")
    elif spec.selection.certify and not system.is_maximum(unknowns):
        verdict = Certificate("refuted", "the cost falls as a date or an excess velocity moves")
    outcome = TourOutcome(spec, legs, flight.seed, strategy, verdict)
    spent = outcome.propellant_kg + 1e-9 * outcome.final_mass_kg
    lost = np.clip(best_kg - flight.final_mass_kg, 0, 0.99 * spent)
    gap = None if flight.gap_kg is None else flight.gap_kg / spent
    return replace(outcome, estimate_excess=float(lost / (spent - lost)), gap_estimate=gap)


def _leg(tour: Tour, spec: OrbitTransfer, index: int, meshes: list[Mesh]) -> OrbitOutcome:
    """The flows of one leg's phases, as one transfer between two states."""
    setting, units = tour.setting, tour.setting.units
    times, points, modes, events = _joined(tour.phases[index], meshes)
    start, target = (
        State(*(tuple(x.tolist()) for x in ends.state_at(units, times[k], points[k, :STATES])))
        for k in (0, -1)
    )
    left, right = setting.visits.calendar.visits[index : index + 2]
    first, last = (points[[0, -1], CLOCK] * units.clock_days * [index > 0, 1]).tolist()
    coasts, mass = (left.coast_after_days, right.coast_before_days), float(points[0, MASS])
    own = leg_spec(spec, (start, target), (first, last), mass * float(units.mass_kg), coasts)
    model = setting.model(own)
    revolutions = float(times[-1] - times[0]) / units.revolution
    leg = model.leg()._replace(revolutions=revolutions, fix_revolutions=1.0)
    # The leg counts its clock, its mass and its payoff from its own beginning.
    points[:, CLOCK] -= points[0, CLOCK]
    points[:, [MASS, STATES + MASS]] *= [1 / mass, mass]
    if (worth := points[-1, STATES + MASS]) > 1e-3:
        points[:, STATES:] *= units.exhaust_speed / worth
    times -= units.revolution * round((times[0] - leg.span[0]) / units.revolution)
    leg = leg.starting_at(float(times[0]) / units.scale)
    guess, (x, final) = Guess(points[0, STATES:], times[-1], np.zeros(0)), points[-1].reshape(2, -1)
    end = leg.coordinates.worth(x), times[-1], x, final
    count: Numeric = np.int64(len(times) - 1)
    mesh = Mesh(count, times, points, modes, events)
    solution = Solution.of(pose(leg), setting.options, RESULTS.successful, *end, guess, mesh, None)
    return OrbitOutcome(model, solution, "tour")


def _joined(phases: list[Phase], meshes: list[Mesh]) -> list[Numeric]:
    """The times, points, modes and events of the meshes of one leg's phases, end to end.

    At a join, the event function with the first index marks the edge of a forced coast, and that
    with the last index a switch of the throttle.
    """
    parts = []
    for k, (phase, mesh) in enumerate(zip(phases, meshes, strict=True)):
        times, points, modes, events = (
            np.array(column[: mesh.count + (k == len(phases) - 1)])
            for column in (mesh.times, mesh.points, mesh.modes, mesh.events)
        )
        if phase.burns is False:
            modes[:, 0], modes[:, -1] = not phase.days, False
        forced = any(each.days for each in phases[k : k + 2])
        events[-1] = NO_EVENT if k == len(phases) - 1 else 0 if forced else modes.shape[1] - 1
        parts.append((times, points, modes, events))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]
