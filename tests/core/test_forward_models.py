"""Head models against a Legendre series, closed forms and OpenMEEG called directly."""

import numpy as np
import openmeeg as om
import pytest
from scipy.special import eval_legendre

from farfield.forward import _bem, _shell
from farfield.forward._analytic import InfiniteMedium, Sphere
from farfield.forward._bem import make_bem
from farfield.forward._layers import head_surfaces
from farfield.forward._shell import Shell, envelope, shell_of
from farfield.io.anatomy._parts import Mesh
from farfield.io.anatomy._template import template

CENTRE = np.array([0.004, -0.02, 0.01])


def ball(count, radius, seed):
    rng = np.random.default_rng(seed)
    rays = rng.normal(size=(count, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    return CENTRE + rays * radius * rng.uniform(size=(count, 1)) ** (1 / 3)


def errors(gain, truth):
    gain, truth = (g - g.mean(axis=1, keepdims=True) for g in (gain, truth))
    return np.linalg.norm(gain - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))


def reflection(n, radii, conductivities):
    """In nested spheres, the brain's rⁿ term that answers a unit r⁻ⁿ⁻¹ term."""
    ratio, outside = 0.0, 0.0
    for radius, sigma in zip(radii[::-1], conductivities[::-1], strict=True):
        grows = ratio * radius ** (2 * n + 1)
        flux = outside / sigma * (n * grows - n - 1) / (grows + 1)
        ratio, outside = (n + 1 + flux) / (n - flux) / radius ** (2 * n + 1), sigma
    return ratio


def legendre_gain(contacts, points, radii, conductivities):
    """The gradient, by central differences, of a point current's potential."""
    r, radii = (contacts - CENTRE) / radii[0], np.array(radii)

    def potential(at):
        lengths = np.outer(np.linalg.norm(at, axis=1), np.linalg.norm(r, axis=1))
        terms = (
            reflection(n, radii / radii[0], conductivities)
            * lengths**n
            * eval_legendre(n, at @ r.T / lengths)
            for n in range(1, 60)
        )
        return 1 / np.linalg.norm(at[:, None] - r, axis=2) + sum(terms)

    at, steps = (points - CENTRE) / radii[0], np.eye(3) * 1e-6
    slopes = [(potential(at + step) - potential(at - step)) / 2e-6 for step in steps]
    return np.stack(slopes, axis=-1) / (4 * np.pi * conductivities[0] * radii[0] ** 2)


def spheres(*radii):
    return [Shell(CENTRE, np.full(_shell.VERTICES, radius)) for radius in radii]


@pytest.fixture
def coarse(monkeypatch):
    monkeypatch.setattr(_shell, "VERTICES", 200)
    _shell._unit_sphere.cache_clear()
    yield
    _shell._unit_sphere.cache_clear()


def test_sphere_equals_the_legendre_series():
    contacts, points = ball(30, 0.07, 0), ball(40, 0.065, 1)
    truth = legendre_gain(contacts, points, [0.08], [0.33])
    assert errors(Sphere(CENTRE, 0.08).gain(contacts, points), truth).max() < 1e-6


def test_infinite_medium_is_the_limit_of_a_large_sphere():
    contacts, points = ball(30, 0.07, 0), ball(40, 0.065, 1)
    truth = legendre_gain(contacts, points, [8.0], [0.33])
    assert errors(InfiniteMedium().gain(contacts, points), truth).max() < 1e-4


def test_one_layer_equals_the_sphere(tmp_path):
    contacts, points = ball(60, 0.075, 0), ball(300, 0.077, 1)
    gain = make_bem(spheres(0.08), contacts, tmp_path).gain(contacts, points)
    error = errors(gain, Sphere(CENTRE, 0.08, 1).gain(contacts, points))
    assert np.median(error) < 0.01
    assert np.quantile(error, 0.95) < 0.04


def test_three_layers_equal_the_legendre_series(tmp_path, coarse):
    contacts, points, radii = ball(60, 0.07, 0), ball(100, 0.068, 1), (0.08, 0.086, 0.092)
    gain = make_bem(spheres(*radii), contacts, tmp_path).gain(contacts, points)
    error = np.median(errors(gain, legendre_gain(contacts, points, radii, [1, 0.0333, 1])))
    assert error < 0.015
    assert error < np.median(errors(gain, Sphere(CENTRE, 0.08, 1).gain(contacts, points))) / 2


def test_template_equals_openmeeg(tmp_path):
    (skull,) = head_surfaces(template(), 1)
    contacts, points = ball(90, 0.08, 0), ball(250, 0.09, 1)
    contacts, points = contacts[skull.depth(contacts) > 0.005], points[skull.depth(points) > 0.003]
    geometry = om.make_nested_geometry([(skull.mesh.vertices, skull.mesh.triangles[:, ::-1])], [1])
    head = om.HeadMat(geometry)
    head.invert()
    dipoles = np.hstack([np.repeat(points, 3, axis=0), np.tile(np.eye(3), (len(points), 1))])
    dipoles, sites = (om.Matrix(np.asfortranarray(array)) for array in (dipoles, contacts))
    direct = om.GainInternalPot(
        head,
        om.DipSourceMat(geometry, dipoles, "Brain"),
        om.Surf2VolMat(geometry, sites),
        om.DipSource2InternalPotMat(geometry, dipoles, sites, "Brain"),
    )
    truth = direct.array().reshape(len(contacts), -1, 3).transpose(1, 0, 2)
    error = errors(make_bem([skull], contacts, tmp_path).gain(contacts, points), truth)
    assert np.median(error) < 0.01
    assert np.quantile(error, 0.95) < 0.05


def test_contacts_outside_keep_their_rows(tmp_path, coarse):
    outside = CENTRE + np.array([[0.08, 0, 0], [0, 0.095, 0], [0, 0, -0.15]])
    contacts = np.vstack([outside, ball(20, 0.05, 0)])
    bem = make_bem(spheres(0.08), contacts, tmp_path)
    assert np.all(bem.skull.depth(contacts[:2]) > 0.003)
    points = ball(30, 0.04, 1)
    truth = Sphere(CENTRE, 0.08, 1).gain(contacts, points)
    assert errors(bem.gain(contacts, points)[:, 3:], truth[:, 3:]).max() < 0.15
    assert np.isfinite(bem.gain(contacts, np.vstack([bem.charges, CENTRE]))).all()
    with pytest.raises(ValueError, match="only the contacts"):
        bem.gain(contacts[::-1], points)


def test_cache_is_by_surface_and_shared_between_implantations(tmp_path, coarse, monkeypatch):
    contacts, points = ball(20, 0.06, 0), ball(5, 0.06, 1)
    first = make_bem(spheres(0.08), contacts, tmp_path).gain(contacts, points)
    monkeypatch.setattr(_bem, "_transfer", lambda *_: 1 / 0)
    again = make_bem(spheres(0.08), contacts, tmp_path).gain(contacts, points)
    np.testing.assert_array_equal(again, first)
    fewer = make_bem(spheres(0.08), contacts[:9], tmp_path).gain(contacts[:9], points)
    np.testing.assert_allclose(fewer, first[:, :9], rtol=1e-6)
    with pytest.raises(ZeroDivisionError):
        make_bem(spheres(0.081), contacts, tmp_path)


def test_shells_follow_an_ellipsoid():
    axes, unit = np.array([0.07, 0.09, 0.06]), spheres(1)[0].mesh
    mesh = Mesh((unit.vertices - CENTRE) * axes + CENTRE, unit.triangles)
    points = ball(3000, 0.1, 0)
    level = np.linalg.norm((points - CENTRE) / axes, axis=1)
    cloud = ball(200_000, 1, 1) * axes + CENTRE * (1 - axes)
    for shell, slack in (shell_of(mesh, CENTRE + 0.01), 0.02), (envelope(cloud, CENTRE), 0.04):
        clear = np.abs(level - 1) > slack
        np.testing.assert_array_equal(shell.depth(points[clear]) > 0, level[clear] < 1)
