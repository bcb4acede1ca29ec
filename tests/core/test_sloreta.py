import mne
import numpy as np
import pytest

from farfield.forward._analytic import InfiniteMedium
from farfield.localization._sloreta import sloreta


def unit_rows(rng, count):
    rows = rng.normal(size=(count, 3))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@pytest.mark.parametrize("fixed_share", [0, 0.5, 1])
def test_noiseless_dipoles_are_found_exactly(fixed_share):
    rng = np.random.default_rng(0)
    contacts, points = rng.uniform(-0.04, 0.04, (50, 3)), rng.uniform(-0.05, 0.05, (5000, 3))
    gain = InfiniteMedium().gain(contacts, points)
    gain -= gain.mean(axis=1, keepdims=True)
    moments = unit_rows(rng, len(points))
    normals = moments * (rng.uniform(size=(len(points), 1)) < fixed_share) if fixed_share else None
    true = rng.choice(len(points), 100)
    amplitude = sloreta(gain, np.einsum("prk,pk->pr", gain[true], moments[true]), normals)
    np.testing.assert_array_equal(amplitude.argmax(axis=1), true)
    np.testing.assert_allclose(amplitude.max(axis=1), 1)


def test_fixed_orientation_equals_mne():
    rng = np.random.default_rng(1)
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)
    evoked = mne.EvokedArray(rng.normal(size=(32, 4)), info).set_eeg_reference(projection=True)
    normals = unit_rows(rng, 200)
    space = mne.setup_volume_source_space(
        pos={"rr": rng.uniform(-0.035, 0.035, (200, 3)), "nn": normals}
    )
    forward = mne.make_forward_solution(info, None, space, mne.make_sphere_model((0, 0, 0), 0.095))
    inverse = mne.minimum_norm.make_inverse_operator(
        evoked.info, forward, mne.make_ad_hoc_cov(info), loose=0, depth=None, fixed=True
    )
    truth = np.abs(mne.minimum_norm.apply_inverse(evoked, inverse, 1 / 9, "sLORETA").data.T)

    gain = forward["sol"]["data"].reshape(32, -1, 3).transpose(1, 0, 2).astype(float)
    maps = (evoked.data - evoked.data.mean(axis=0)).T
    found = sloreta(gain - gain.mean(axis=1, keepdims=True), maps, normals)
    np.testing.assert_allclose(found, truth / truth.max(axis=1, keepdims=True), atol=1e-5)


def test_an_empty_map_and_a_silent_point_give_zeros():
    gain = np.random.default_rng(0).normal(size=(10, 8, 3))
    gain[3] = 0
    found = sloreta(gain, np.vstack([np.zeros(8), gain[0, :, 0]]))
    assert not found[0].any()
    assert found[1, 3] == 0
    assert found[1, 0] == 1
