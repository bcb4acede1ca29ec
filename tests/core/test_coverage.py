"""The expected error against simulated fits, and the `coverage` job."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from farfield._errors import InputError
from farfield.forward._analytic import InfiniteMedium
from farfield.forward._patch import unit_vectors
from farfield.forward._region import Region
from farfield.localization._coverage import (
    Conditions,
    background_covariance,
    expected_errors,
    noise_covariance,
)
from farfield.simulation._demo import DEMO_HEAD
from farfield.simulation._files import write_contacts
from farfield_jobs._local import run_locally
from tests.core.evoked_files import CONTACTS

WHERE = CONTACTS.positions


@pytest.mark.parametrize("point_mm", [(-39, -13, 3), (-30, -12, 39), (-35, -50, 20)])
def test_expected_error_is_that_of_simulated_fits(point_mm):
    rng, point, conditions = np.random.default_rng(0), np.array(point_mm) / 1e3, Conditions()
    background = background_covariance(WHERE, Region(KDTree(WHERE)), conditions)
    noise = noise_covariance(WHERE, Region(KDTree(WHERE)), conditions)
    whitener = np.linalg.inv(np.linalg.cholesky(noise))

    def residual(at_mm, values):
        gain = InfiniteMedium().gain(WHERE, at_mm[None] / 1e3)[0]
        basis = np.linalg.qr(whitener @ np.c_[gain, np.ones(len(WHERE))])[0]
        return whitener @ values - basis @ (basis.T @ whitener @ values)

    misses_mm = []
    for way in unit_vectors(40, rng):
        true = WHERE + rng.normal(0, conditions.contact_sd, WHERE.shape)
        values = DEMO_HEAD.gain(true, point[None])[0] @ way * conditions.moment
        values += rng.multivariate_normal(0 * values, background / conditions.n_events)
        fit = least_squares(residual, point * 1e3, args=(values,))
        misses_mm.append(np.linalg.norm(fit.x - point_mm))
    expected_mm = expected_errors(WHERE, point[None], noise, conditions)[0] * 1e3
    assert np.mean(misses_mm) == pytest.approx(expected_mm, rel=0.35)


def cover(folder, contacts, **params):
    table = write_contacts(folder / "contacts.tsv", contacts)
    return run_locally("coverage", {"electrodes": table}, {"grid_mm": 8} | params, folder=folder)


def test_a_proposed_shaft_opens_a_blind_place_and_the_map_says_the_same(tmp_path):
    shaft = {"target_mm": [-20, -70, 10], "entry_mm": [-55, -70, 14]}
    targets = [[-32, -64, 24], [-40, -16, 0], (WHERE[0] * 1e3).tolist()]
    job = cover(tmp_path, CONTACTS, proposed_shafts=[shaft], targets_mm=targets)
    behind, among, touching = job.result["targets"]
    assert behind["error_mm"] > 10 > behind["proposed_error_mm"]
    assert among["error_mm"] < 4
    assert touching["error_mm"] < 10
    assert job.result["proposed"]["blind_cm3"] < job.result["current"]["blind_cm3"]
    image = nibabel.load(job.artifacts["error-mm.nii.gz"])
    voxel = np.rint(nibabel.affines.apply_affine(np.linalg.inv(image.affine), targets[0]))
    assert image.get_fdata()[tuple(voxel.astype(int))] == pytest.approx(behind["error_mm"], abs=0.1)
    assert np.isnan(image.get_fdata()[0, 0, 0])


def test_a_gap_between_two_groups_of_shafts_is_a_blind_spot(tmp_path):
    apart = WHERE + np.where(WHERE[:, 1:2] > -0.015, [0, 0.06, 0], 0)
    spots = cover(tmp_path, replace(CONTACTS, positions=apart), grid_mm=10).result["blind_spots"]
    assert -5 < spots[0]["position_mm"][1] < 45
    assert min(spot["error_mm"] for spot in spots) >= 10


def test_one_straight_shaft_locates_next_to_nothing(tmp_path):
    names, positions = tuple(f"A{k + 1}" for k in range(10)), np.outer(range(10), [0.0035, 0, 0])
    job = cover(
        tmp_path, replace(CONTACTS, names=names, positions=positions + WHERE[0]), grid_mm=10
    )
    assert job.result["current"]["covered_cm3"] == 0
    with pytest.raises(InputError, match="the table has 6"):
        cover(tmp_path, CONTACTS.take(range(6)))
