import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lt_jax.astro import shadow

R, SUN_R, AU = 6378.14, 696000.0, 1.496e8
SUN = np.array([AU, 0.0, 0.0])
A = np.arcsin(SUN_R / AU)

gate = jax.jit(lambda p: shadow.cylinder_gate(p, SUN, R))
cone = jax.jit(lambda p: shadow.cone_coordinate(p, SUN, R, SUN_R))
lit = jax.jit(lambda p: shadow.lit_fraction(p, SUN, R, SUN_R))


@jax.jit
def lit_by_two(position, centres, radii):
    return jax.value_and_grad(shadow.lit_fraction_behind_two)(position, SUN, centres, radii, SUN_R)


def rays(position, centres, radii, count=200_000):
    """The share of rays to a sunflower of points on the Sun that hit no sphere."""
    k = np.arange(count)
    points = SUN_R * np.sqrt((k + 0.5) / count) * np.exp(1j * k * np.pi * (3 - 5**0.5))
    ray = np.stack([np.full(count, AU), points.real, points.imag], axis=1) - position
    ray /= np.linalg.norm(ray, axis=1, keepdims=True)
    clear = np.ones(count, bool)
    for centre, radius in zip(centres, radii, strict=True):
        offset = centre - position
        along = ray @ offset
        clear &= (along < 0) | (offset @ offset - along**2 > radius**2)
    return clear.mean()


def discs(*on_sky):
    """Spheres that look from the origin like discs (x, y, radius), in solar radii."""
    x, y, size = np.array(on_sky, float).T * A
    angle, distance = np.hypot(x, y), np.array([4e5, 6e4])
    scale = np.sinc(angle / np.pi)
    direction = np.stack([np.cos(angle), scale * x, scale * y], axis=1)
    return distance[:, None] * direction, distance * np.sin(size)


@given(st.floats(-1e5, 1e5), st.floats(0, 3e4), st.floats(0, 6.3))
def test_gate_has_the_sign_of_the_cylinder(x, across, turn):
    if np.hypot(x, across) > R + 1 and abs(across - R) > 1e-6:
        position = np.array([x, across * np.cos(turn), across * np.sin(turn)])
        assert (gate(position) < 0) == (x < 0 and across < R)


@pytest.mark.parametrize("distance", [6800.0, 42164.0])
def test_gate_is_the_angle_from_the_wall(distance):
    for beyond in (0.0, 1e-4, -1e-4):
        angle = np.arcsin(R / distance) + beyond
        position = distance * np.array([-np.cos(angle), np.sin(angle), 0])
        assert gate(position) == pytest.approx(beyond, rel=1e-4, abs=1e-14)


def test_gate_has_no_kink_at_noon():
    assert np.abs(jax.grad(gate)(np.array([42164.0, 1e-3, 0]))[1]) < 1e-11


@pytest.mark.parametrize(("side", "coordinate"), [(-1, 0.0), (1, 1.0)])
def test_cone_coordinate_marks_the_tangent_cones(side, coordinate):
    half_angle = np.arcsin((SUN_R + side * R) / AU)
    for behind in (3000.0, 42164.0, 4e5):
        across = R / np.cos(half_angle) + side * behind * np.tan(half_angle)
        position = np.array([-behind, across, 0])
        assert cone(position) == pytest.approx(coordinate, abs=1e-9)
        assert lit(position) == pytest.approx(coordinate, abs=1e-9)


@pytest.mark.parametrize(
    "position",
    [(-42164, 6300, 0), (-42164, 0, 6500), (-2500, 6380, 0), (-2e6, 900, 0), (-2e6, 9e3, 0)],
)
def test_lit_fraction_matches_rays(position):
    position = np.array(position, float)
    assert 0 < lit(position) < 1
    assert lit(position) == pytest.approx(rays(position, [np.zeros(3)], [R]), abs=5e-4)


@pytest.mark.parametrize("function", [gate, cone, lit])
def test_two_derivatives_are_finite_on_the_axis_at_contacts_and_underground(function):
    tip = AU * R / (SUN_R - R)
    points = [[x, 0, 0] for x in (42164, -42164, -tip, -2e6, -R, -100, 100)]
    for side in (-1, 1):
        angle = np.arcsin((SUN_R + side * R) / AU)
        edge = R / np.cos(angle) + side * 42164 * np.tan(angle)
        points += [[-42164, edge * (1 + k * 2e-16), 0] for k in range(-8, 9)]
    both = jax.jit(jax.vmap(lambda p: (jax.grad(function)(p), jax.hessian(function)(p))))
    assert all(np.isfinite(d).all() for d in both(jnp.array(points, float)))


def test_two_discs_match_rays_and_central_differences():
    rng = np.random.default_rng(0)
    for _ in range(25):
        sizes = rng.choice([0.3, 0.7, 1.1, 4.0, 30.0], 2)
        where = (sizes + rng.uniform(-1, 1, 2)) * np.exp(1j * rng.uniform(0, 6.3, 2))
        centres, radii = discs(*zip(where.real, where.imag, sizes, strict=True))
        value, gradient = lit_by_two(np.zeros(3), centres, radii)
        assert value == pytest.approx(rays(np.zeros(3), centres, radii), abs=4e-4)
        step = 1e-3 * rng.normal(size=3)
        change = lit_by_two(step, centres, radii)[0] - lit_by_two(-step, centres, radii)[0]
        assert float(gradient @ step) == pytest.approx(float(change) / 2, rel=1e-4, abs=1e-12)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ((0, 0, 0.5), (0, 0, 0.5), 0.75),
        ((0, 0, 0.5), (0, 0, 0.25), 0.75),
        ((0.5, 0, 0.5), (-0.5, 0, 0.5), 0.5),
        ((0, 0.25, 0.25), (0, 0, 0.5), 0.75),
        ((0, 0, 1), (0.3, 0, 1), 0.0),
        ((0, 0, 3), (1, 0, 2), 0.0),
        ((3, 0, 2), (0, 2, 1), 1.0),
        ((np.pi / A, 0, 30), (0, 0, 0.5), 0.75),
    ],
)
def test_two_discs_at_contacts(first, second, expected):
    value, gradient = lit_by_two(np.zeros(3), *discs(first, second))
    assert value == pytest.approx(expected, abs=1e-6)
    assert np.isfinite(gradient).all()
