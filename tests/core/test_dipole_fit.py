"""Maps come from patches in a sphere at displaced contacts; fits assume an infinite medium."""

from dataclasses import replace

import numpy as np
import pytest

from farfield.forward._setup import ForwardParams, make_forward
from farfield.localization._dipole import locate
from farfield.localization._measured import MeasuredMap
from farfield.localization._scan import best_dipoles, scan
from farfield.localization._seeg import seeg_model
from farfield.localization._verdict import conclude, fit_findings, shaft_findings
from farfield.preprocessing._geometry import Geometry
from farfield.simulation._demo import DEMO_HEAD, demo_contacts
from farfield.simulation._seeg import Patch, Scene, displace, patch_map

CONTACTS = replace(demo_contacts(), frame="unknown")
COUNT = len(CONTACTS.names)
INSIDE = Patch(np.array([-0.038, -0.012, 0.004]), np.array([0.3, 0.5, 0.8]))
OTHER = Patch(np.array([-0.03, -0.016, 0.036]), np.array([0.2, 0.9, -0.3]))


@pytest.fixture(scope="module")
def forward(tmp_path_factory):
    return make_forward(CONTACTS, None, ForwardParams(grid_mm=5), tmp_path_factory.mktemp("cache"))


def model_of(forward, weighting="errors", matrix=None):
    matrix = np.eye(COUNT) if matrix is None else matrix
    return seeg_model(Geometry(np.arange(len(matrix)), CONTACTS, matrix), forward, weighting, 5e-4)


@pytest.fixture(scope="module")
def model(forward):
    return model_of(forward)


def true_map(patch):
    rng = np.random.default_rng(0)
    values = patch_map(DEMO_HEAD, displace(CONTACTS.positions, Scene(), rng), patch, rng)
    return values / np.abs(values).max()


def measure(*patterns, noise=0.05):
    blocks = noise * np.random.default_rng(1).normal(size=(20, len(patterns), COUNT))
    return MeasuredMap(blocks + np.array(patterns), np.eye(COUNT))


def miss(location, patch):
    return np.linalg.norm(location.position - patch.position)


def verdict(location, measured):
    return conclude(
        [*fit_findings(location, measured), *shaft_findings(location.position, CONTACTS)]
    )


def test_scan_is_least_squares(model):
    values, gain = true_map(INSIDE), model.lead.grid[::400]
    centred = values - values.mean()
    twin = [
        1
        - np.linalg.lstsq((g - g.mean(axis=1, keepdims=True)).T, centred)[1][0]
        / (centred @ centred)
        for g in gain.astype(float)
    ]
    np.testing.assert_allclose(scan(gain, model.projector, values[None])[:, 0], twin, atol=1e-4)


def test_refinement_leaves_the_grid(model):
    position = np.array([-0.0371, -0.0113, 0.0029])
    values = INSIDE.orientation @ model.lead.at(position[None])[0]
    found = best_dipoles(model.lead, model.projector, values)[0]
    np.testing.assert_allclose(found.positions[0], position, atol=1e-5)


@pytest.mark.parametrize("weighting", ["errors", "data", "none"])
def test_patch_is_found_whatever_the_reference(forward, weighting):
    measured = measure(true_map(INSIDE) + 3)
    location = locate(model_of(forward, weighting), measured)
    assert miss(location, INSIDE) < location.radius < 0.007
    assert verdict(location, measured)[0] == "reliable"


def test_bipolar_map(forward):
    pairs = [k for k in range(COUNT - 1) if CONTACTS.shafts[k] == CONTACTS.shafts[k + 1]]
    matrix = -np.diff(np.eye(COUNT), axis=0)[pairs]
    location = locate(model_of(forward, matrix=matrix), measure(true_map(INSIDE)).of_rows(matrix))
    assert miss(location, INSIDE) < 0.003


def test_radius_grows_with_noise(model):
    quiet, noisy = (locate(model, measure(true_map(INSIDE), noise=sd)) for sd in (0.05, 1.5))
    assert noisy.radius > 2 * quiet.radius
    assert miss(noisy, INSIDE) < noisy.radius


def test_noise_is_unreliable(model):
    measured = measure(np.random.default_rng(3).normal(size=COUNT))
    assert verdict(locate(model, measured), measured)[0] == "unreliable"


def test_source_beyond_the_shafts_is_not_reliable(model):
    measured = measure(true_map(replace(INSIDE, position=np.array([0.012, -0.01, 0.01]))))
    grade, reasons = verdict(locate(model, measured), measured)
    assert grade != "reliable"
    assert any("one side" in reason for reason in reasons)


def test_leak_of_a_known_pattern_is_set_aside(model):
    own, other = true_map(INSIDE), true_map(OTHER)
    location = locate(model, measure(own - 0.4 * other, other + 0.4 * own))
    assert miss(location, INSIDE) < 0.002
    assert location.second is None
    assert abs(np.corrcoef(location.values, own)[0, 1]) > 0.99


def test_two_synchronous_sources_give_two_dipoles(model):
    measured = measure(true_map(INSIDE) + 0.7 * true_map(OTHER))
    location = locate(model, measured)
    assert miss(location, INSIDE) < 0.003
    assert miss(location.second, OTHER) < 0.003
    assert verdict(location, measured)[0] == "uncertain"
