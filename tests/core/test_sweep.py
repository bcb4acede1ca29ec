"""The spheres, and the `sweep` workflow run in this process."""

import numpy as np
import pytest

from farfield._errors import InputError
from farfield.evoked._nested import nested_icas
from farfield.evoked._spheres import correlations, share_of, subsets
from farfield.separation._decompose import Solver
from farfield_jobs._local import run_locally
from tests.core.evoked_files import BESIDE_H5, CONTACTS, files, simulate

QUICK = {"n_radii": 7, "max_iter": 20, "band_hz": [1, 30], "resample_hz": 80}


def test_spheres_take_one_channel_at_a_time_and_parts_take_each_set_once():
    distances = np.array([30.0, 10, 40, 20])
    growing, shrinking = (subsets(distances, sphere, None) for sphere in ("growing", "shrinking"))
    assert [(s.rows.tolist(), s.radius) for s in growing[:2]] == [([1, 3], 20), ([1, 3, 0], 30)]
    assert [(s.rows.tolist(), s.radius) for s in shrinking[1:]] == [([3, 0, 2], 20), ([0, 2], 30)]
    every = subsets(np.arange(90.0), "shrinking", 20)
    shared = [one.radius for part in range(4) for one in share_of(every, part, 4)]
    assert shared == [one.radius for one in every]
    assert len(shared) == 20


def test_correlations_are_pearsons():
    rows = np.random.default_rng(0).normal(3, 1, (4, 200))
    np.testing.assert_allclose(correlations(rows[1:], rows[0]), np.abs(np.corrcoef(rows)[0, 1:]))


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return files(tmp_path_factory.mktemp("sweep"), *simulate(BESIDE_H5))


def test_recovery_fades_as_the_near_contacts_go(inputs, tmp_path):
    job = run_locally("sweep", inputs, QUICK | {"shaft": "H'"}, folder=tmp_path)
    result, parts = job.result, [s for s in job.steps.values() if s.kind == "sweep-part"]
    np.testing.assert_allclose(result["centre_mm"], CONTACTS.positions[20] * 1e3, atol=0.01)
    assert result["growing"][-1]["n_channels"] == result["shrinking"][0]["n_channels"] == 42
    assert result["shrinking"][0]["correlation"] > 2 * result["shrinking"][-1]["correlation"]
    assert result["shrinking"][0]["evoked_correlation"] > 0.8
    assert [len(parts), sum(len(part.artifacts) for part in parts)] == [2, 0]
    assert len(job.artifacts["sweep.tsv"].read_text().splitlines()) == 15

    # A named component of an earlier separation needs no events.
    given = {"recording": inputs["recording"], "electrodes": inputs["electrodes"]}
    given["sources"] = job.steps["separation"]
    params = QUICK | {"component": result["reference"], "exclude_shafts": ["A'", "B'", "C'", "OF'"]}
    again = run_locally("sweep", given, params, folder=tmp_path).result
    assert (again["shaft"], again["evoked_trends"]) == ("H'", None)
    assert again["growing"][-1]["n_channels"] == 18


def test_a_sweep_needs_a_second_shaft(inputs, tmp_path):
    others = sorted(set(CONTACTS.shafts) - {"H'"})
    with pytest.raises(InputError, match="a shaft beside"):
        run_locally("sweep", inputs, {"shaft": "H'", "exclude_shafts": others}, folder=tmp_path)


@pytest.mark.parametrize("method", ["infomax", "extended_infomax"])
def test_warm_starts_find_what_cold_ones_do(method):
    rng = np.random.default_rng(0)
    sources = rng.laplace(size=(8, 20_000))
    data = ((np.eye(8) + 0.3 * rng.normal(size=(8, 8))) @ sources).astype(np.float32)
    data = np.vstack([data, data[:1] - data[1:2]])  # adds a channel, but no rank
    sets = [np.arange(9)[-size:] for size in (3, 4, 7, 8, 9)]

    def curve(runs):
        icas = [i for run in runs for i in nested_icas(data, run, np.zeros((9, 9)), Solver(method))]
        assert [len(ica.courses) for ica in icas] == [3, 4, 7, 8, 8]
        return [correlations(ica.courses, sources[6]).max() for ica in icas]

    warm = curve([sets])
    assert warm == pytest.approx(curve([[rows] for rows in sets]), abs=0.01)
    assert warm[-1] > 0.99
