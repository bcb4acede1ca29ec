"""Long or fast recordings take short cuts, which must lead to the same answers."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal

from farfield._sources import Sources, load_sources, save_sources
from farfield.detection._components import find_components
from farfield.detection._discharge import short_spectra
from farfield.detection._spike_band import make_spike_band
from farfield.io.recordings._recording import Channel, Recording, Segment
from farfield.localization._scan import scan
from farfield.preprocessing import _load
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._timeline import Timeline
from farfield.separation._decompose import Solver, decompose
from farfield.separation._whitening import make_whitening
from farfield.simulation._waveforms import coloured_noise, spike_train


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize(("seconds", "rate"), [(1500, 128), (60, 2035)])
def test_every_spike_is_marked_on_the_recordings_own_samples(seconds, rate, refine):
    rng, count = np.random.default_rng(0), seconds * rate
    peaks_s = np.arange(1.5, seconds - 1, 3) + rng.uniform(-0.5, 0.5, seconds // 3)
    courses = coloured_noise((4, count), rate, 1.5, rng)
    courses[0] += 12 * spike_train(peaks_s, np.ones(len(peaks_s)), count, rate)
    data = (rng.normal(size=(4, 4)) @ courses).astype(np.float32)
    timeline = Timeline(rate, np.array([0.0, 5000.0]), np.array([0, 30 * rate + 3, count]))
    ica = decompose(data, make_whitening(data), Solver(), overwrite=True)
    found = find_components(ica, tuple("abcd"), timeline, refine=refine)
    (name,) = found.sources.chosen
    assert (name in found.refined) == refine
    assert np.shares_memory(found.sources.courses, data)
    assert np.corrcoef(found.sources.courses[ica.names.index(name)], courses[0])[0, 1] > 0.99
    np.testing.assert_allclose(found.sources.spikes[name] / rate, peaks_s, atol=0.012)


def test_the_search_sees_a_bounded_sample_from_all_over():
    courses = np.random.default_rng(0).standard_normal((2, 64 * 7200), np.float32)
    band = make_spike_band(courses, Timeline.whole(courses.shape[1], 64))
    assert len(band.white) == 64 * 1000
    assert np.diff([0, *band.timeline.starts_s, 7200]).max() <= 80


def test_stored_time_courses_are_read_only_where_used(tmp_path):
    courses = np.random.default_rng(0).standard_normal((64, 20_000), np.float32)
    names, path = tuple(f"IC{k}" for k in range(64)), tmp_path / "sources.npz"
    save_sources(path, Sources(names, courses, Timeline.whole(20_000, 256), names[:1]))
    tracemalloc.start()
    loaded = load_sources(path).courses
    rows, peak = loaded[[3, 60]], tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < courses.nbytes / 5
    assert loaded.flags.aligned
    np.testing.assert_array_equal(rows, courses[[3, 60]])
    with np.load(path) as stored:
        np.testing.assert_array_equal(stored["courses"], courses)


def test_signals_kept_on_disk_are_the_same(monkeypatch):
    values = 1e-5 * np.random.default_rng(0).normal(size=(3, 5120))
    recording = Recording(
        512,
        tuple(Channel(f"A{k + 1}", "seeg", 512) for k in range(3)),
        (Segment(0, 10),),
        lambda names, start, stop: values[:, round(512 * start) : round(512 * stop)],
        tuple,
    )
    in_memory = _load.load_signals(recording, None, SignalParams()).data
    monkeypatch.setattr(_load, "_MOST_VALUES_IN_MEMORY", 100)
    on_disk = _load.load_signals(recording, None, SignalParams()).data
    assert isinstance(on_disk.base, np.memmap)
    np.testing.assert_array_equal(on_disk, in_memory)


@pytest.mark.parametrize("size", [256, 255])
def test_short_spectra_are_scipys(size):
    course = 3 + np.random.default_rng(0).normal(size=2000)
    expected = signal.spectrogram(course, 1, "hann", size, size - 100)[2].T
    power = short_spectra(course, size, 100)
    np.testing.assert_allclose(power / power.sum(), expected / expected.sum(), rtol=1e-6)


def test_scan_is_least_squares_whatever_the_rank_of_a_point():
    rng = np.random.default_rng(0)
    gain, values = rng.normal(size=(90, 3, 12)), rng.normal(size=12)
    gain[30:60, 2] = gain[30:60, 0] - gain[30:60, 1]
    gain[60:] = gain[60:, :1] * np.array([[0], [1], [2]])
    fitted = np.array([one.T @ np.linalg.lstsq(one.T, values, 1e-6)[0] for one in gain])
    gof = scan(gain.astype(np.float32), np.eye(12), values[None])[:, 0]
    np.testing.assert_allclose(gof, np.sum(fitted**2, axis=1) / np.sum(values**2), atol=1e-4)
