"""R² and the spectral measures, against independent code and through the job."""

import numpy as np
import pytest
from mne_connectivity import spectral_connectivity_epochs
from pydantic import ValidationError

from benchmarks.spiking_courses import background, network
from farfield._errors import InputError
from farfield._sources import Sources, save_sources
from farfield.connectivity._r2 import r2_by_lag
from farfield.preprocessing._timeline import Timeline
from farfield.report._link_courses import link_course_blocks
from farfield.results._network import Link
from farfield_jobs._context import StoredJob
from farfield_jobs._signals import sources_of
from tests.core.test_coherence import link  # noqa: F401

SPECTRAL = ["coherence", "imaginary_coherence", "wpli"]


@pytest.fixture
def run(link):  # noqa: F811
    return link


def delayed(seed, samples, seconds=60):
    """IC1 leads an inverted IC0; IC2 is independent."""
    x, noise, other = background(np.random.default_rng(seed), 3, 256 * seconds, 256)
    return np.array([0.7 * noise - np.roll(x, samples), x, other])


def test_r2_is_the_squared_pearson_correlation_at_each_lag():
    stretch = 1e-13 * (np.random.default_rng(0).normal(size=(3, 80)).cumsum(axis=1) + 500)
    stretch[2] = stretch[2, 0]
    found = r2_by_lag(stretch, 8)
    for lag in range(17):
        plain = np.corrcoef(stretch[:2, 8:72], stretch[:2, lag : lag + 64])[:2, 2:] ** 2
        np.testing.assert_allclose(found[:2, :2, lag], plain, atol=1e-6)
    assert not found[2].any()
    assert not found[:, 2].any()


@pytest.mark.parametrize("seed", range(3))
def test_cross_correlation_finds_the_leader_of_spikes(run, seed):
    job = run(network(np.random.default_rng(seed))[::-1], method="cross_correlation")
    assert job.params["window_s"] == job.params["step_s"] == 1
    assert [node["name"] for node in job.result["nodes"]] == ["IC2", "IC1", "IC0"]
    assert job.result["lag_ms"][0][1:] == pytest.approx([20, 40], abs=5)
    assert job.result["p_value"][0] == pytest.approx([1, 0.001, 0.001])


def test_a_links_time_course_shows_when_it_holds(run):
    courses = delayed(0, 8)
    courses[0, 256 * 30 :] = courses[2, : 256 * 30]
    job = run(courses[:2], method="cross_correlation", averaging="plain")
    with np.load(job.artifacts["windows.npz"]) as windows:
        early, strength = windows["times_s"] < 29.5, windows["strength"]
        np.testing.assert_array_equal(strength, strength.swapaxes(1, 2))
        assert strength[early, 0, 1].mean() > 0.6 > 0.25 > strength[~early, 0, 1].mean()
        assert np.median(windows["lag_ms"][early, 1, 0]) == 31.25
        assert np.median(windows["direction"][early, 0, 1]) == -1
    with np.load(job.artifacts["windows.npz"]) as windows:
        (figure,) = link_course_blocks(windows, [Link(**job.result["links"][0])])
    assert figure.uri.startswith("data:image/png")


@pytest.mark.parametrize(
    ("method", "theirs", "power"),
    [("coherence", "coh", 2), ("imaginary_coherence", "imcoh", 1), ("wpli", "wpli", 1)],
)
def test_spectral_measures_equal_mne_connectivity(run, method, theirs, power):
    courses = 1e-12 * delayed(0, 3, 30)
    job = run(courses, method=method, bands_hz=[(8, 13), (13, 30)])
    epochs = courses.reshape(3, 30, 256).swapaxes(0, 1)
    pairs = ([0, 1, 2], [1, 2, 0])
    options = {"mode": "fourier", "sfreq": 256, "fmin": 8, "fmax": 29, "verbose": "error"}
    oracle = spectral_connectivity_epochs(epochs, method=theirs, indices=pairs, **options)
    expected = oracle.get_data() ** power
    with np.load(job.artifacts["spectra.npz"]) as spectra:
        np.testing.assert_allclose(spectra["frequencies_hz"], oracle.freqs)
        np.testing.assert_allclose(spectra["strength"][pairs], expected, atol=1e-5)
    alpha = job.result["bands"][0]["links"][0]
    assert alpha["strength"] == pytest.approx(np.abs(expected[0, :5]).mean(), abs=1e-5)


@pytest.mark.parametrize("method", ["cross_correlation", *SPECTRAL])
def test_a_delay_is_the_only_link_whatever_the_polarity(run, method):
    result = run(delayed(1, 6), method=method).result
    (only,) = result["links"]
    assert (only["source"], only["target"], only["direction"]) == ("IC1", "IC0", 1)
    assert only["lag_ms"] == pytest.approx(23.4, abs=0.1)
    assert result["warnings"] == []


@pytest.mark.parametrize("method", ["cross_correlation", *SPECTRAL])
def test_leakage_is_warned_of_or_not_seen(run, method):
    x, _, other = delayed(2, 0)
    result = run(np.array([x, -3 * x, other, 0 * x]), method=method).result
    if method in ("imaginary_coherence", "wpli"):
        assert result["links"] == []
    else:
        assert [each["direction"] for each in result["links"]] == [0]
        assert "At zero lag: IC0 with IC1." in result["warnings"][0]


def test_a_narrow_rhythm_is_linked_in_its_band_and_names_no_leader(run):
    rng, t = np.random.default_rng(0), np.arange(256 * 60) / 256
    rhythm = np.sin(2 * np.pi * 10 * (t - np.array([[0], [0.03]])))
    result = run(rhythm + background(rng, 2, len(t), 256), method="coherence").result
    assert [band["band_hz"] for band in result["bands"] if band["links"]] == [[8, 13]]
    assert result["links"][0]["direction"] == 0


@pytest.mark.parametrize("method", ["h2", "cross_correlation", "wpli"])
def test_surrogates_follow_the_seed(run, method):
    courses = background(np.random.default_rng(3), 4, 256 * 30, 256)
    first, again, other = (
        run(courses, method=method, n_surrogates=199, seed=seed).result for seed in (1, 1, 2)
    )
    assert first["p_value"] == again["p_value"] != other["p_value"]
    assert first["links"] == []


def test_too_few_windows_name_no_spectral_link(run):
    result = run(delayed(0, 6, 5), method="coherence").result
    assert (result["links"], result["p_value"]) == ([], None)
    assert "16 windows" in result["warnings"][0]


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"bands_hz": [(4, 8)]}, "To filter, use band_hz"),
        ({"method": "wpli", "bands_hz": [(8, 4)]}, "low < high"),
        ({"method": "wpli", "bands_hz": [(100, 200)]}, "out of reach"),
        ({"method": "wpli", "bands_hz": [(4.2, 4.6)]}, "1 Hz apart"),
    ],
)
def test_impossible_bands_name_their_cause(run, params, cause):
    with pytest.raises((InputError, ValidationError), match=cause):
        run(np.ones((2, 2560)), **params)


def test_a_workflow_gives_its_final_sources(tmp_path):
    def job(*names, **steps):
        path = tmp_path / f"{len(names)}.npz"
        save_sources(path, Sources(names, np.ones((len(names), 9)), Timeline.whole(9, 1), names))
        artifacts = {"sources.npz": path} if names else {}
        return StoredJob(id="1", kind="any", params={}, artifacts=artifacts, steps=steps)

    steps = {"separation": job("IC0", "IC1", "IC2"), "localization": job("IC1")}
    assert sources_of(job(**steps)).names == ("IC1",)
    assert sources_of(job("IC1", "VE1", **steps)).names == ("IC1", "VE1")
    assert sources_of(job(**steps), ["IC2"]).names == ("IC0", "IC1", "IC2")
