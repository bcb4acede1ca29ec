"""Envelopes against the least and greatest sample of each column, found one column at a time."""

import base64

import numpy as np
import pytest

from farfield._errors import InputError, LimitError
from farfield._sources import Sources, load_sources, save_sources
from farfield.io._open import open_recording
from farfield.preprocessing._timeline import Timeline
from farfield_jobs._traces import _envelopes, _traces
from farfield_jobs._traces._envelopes import Window, envelopes
from farfield_jobs._traces._traces import channel_traces, outline, source_traces
from tests.io.exports import STEP_V, edf

# A gap within a tile, one that spans tiles, and segments that start off the grid.
ONSETS = [*range(40), *np.arange(47.25, 100), *np.arange(300.5, 350)]
RATES = {"A1": 250, "A2": 250, "A3": 250, "EKG": 20}


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """The recording, and each channel's times and volts."""
    folder, random = tmp_path_factory.mktemp("traces"), np.random.default_rng(0)
    rows = [random.normal(0, 500, rate * len(ONSETS)).round() for rate in RATES.values()]
    content = edf(rows, list(RATES), records=len(ONSETS), onsets=ONSETS, kind="EDF+D")
    (folder / "a.edf").write_bytes(content)
    truth = {
        name: (np.add.outer(ONSETS, np.arange(rate) / rate).ravel(), row * STEP_V)
        for (name, rate), row in zip(RATES.items(), rows, strict=True)
    }
    return open_recording(folder / "a.edf", {}, folder), truth


def unpacked(answer):
    values = np.frombuffer(base64.b64decode(answer.values), "<f4")
    return values.reshape(len(answer.channels), answer.columns, 2)


def assert_matches(answer, truth):
    for name, found in zip(answer.channels, unpacked(answer), strict=True):
        times, values = truth[name]
        columns = np.floor((times - answer.start_s) / answer.step_s + 1e-7)
        inside = [values[columns == k] for k in range(answer.columns)]
        expected = [(v.min(), v.max()) if v.size else (np.nan, np.nan) for v in inside]
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("cached", [False, True])
@pytest.mark.parametrize(
    ("start_s", "stop_s", "columns"),
    [
        (0, None, 1),
        (0, None, 5),
        (0, None, 60),
        (0, None, 500),
        (31.3, 70.1, 400),
        (63.9, 64.2, 300),
        (39.5, 48, 300),
        (150, 200, 100),
        (349, 1e9, 50),
    ],
)
def test_every_zoom_gives_the_samples_own_extremes(
    recorded, tmp_path, monkeypatch, cached, start_s, stop_s, columns
):
    monkeypatch.setattr(_envelopes, "_PATIENCE_S", np.inf)
    monkeypatch.setattr(_traces, "_BLOCK_VALUES", 9001)
    recording, truth = recorded
    window = Window(channels=["A3", "EKG", "A1"], start_s=start_s, stop_s=stop_s, columns=columns)
    traces = channel_traces(recording, "as_recorded")
    answer = envelopes(traces, window, tmp_path if cached else None)
    assert_matches(answer, truth)
    assert answer.columns <= columns + 1
    assert answer.start_s <= start_s
    assert answer.start_s + answer.columns * answer.step_s >= min(stop_s or np.inf, 350.5)


def test_a_long_recording_is_read_a_tile_at_a_time_and_then_never_again(
    recorded, tmp_path, monkeypatch
):
    monkeypatch.setattr(_envelopes, "_PATIENCE_S", 0)
    recording, truth = recorded
    traces, window = channel_traces(recording, "as_recorded"), Window(columns=100)
    assert [envelopes(traces, window, tmp_path).ready for _ in range(4)] == [0.25, 0.5, 0.75, 1]
    unreadable = _traces.Traces(traces.rows, traces.segments, read=None)
    assert_matches(envelopes(unreadable, window, tmp_path), truth)

    (tmp_path / "1.npy").write_bytes((tmp_path / "1.npy").read_bytes()[:300])
    assert_matches(envelopes(traces, window, tmp_path), truth)


def test_a_bipolar_envelope_is_that_of_the_difference(recorded):
    recording, truth = recorded
    pairs = {
        f"{a}-{b}": (truth[a][0], truth[a][1] - truth[b][1])
        for a, b in [("A1", "A2"), ("A2", "A3")]
    }
    answer = envelopes(channel_traces(recording, "bipolar"), Window(columns=50))
    assert answer.channels == list(pairs)
    assert_matches(answer, pairs)


def test_sources_and_their_spikes_are_on_the_recordings_clock(tmp_path):
    courses = np.random.default_rng(1).normal(0, [[1], [7]], (2, 3000)).astype(np.float32)
    timeline = Timeline(100.0, np.array([5.0, 30.5]), np.array([0, 1000, 3000]))
    spikes = {"IC2": np.array([1500, 250])}
    save_sources(tmp_path / "s.npz", Sources(("IC1", "IC2"), courses, timeline, ("IC2",), spikes))
    traces = source_traces(load_sources(tmp_path / "s.npz"))

    times = np.r_[5 + np.arange(1000) / 100, 30.5 + np.arange(2000) / 100]
    truth = {"IC1": (times, courses[0]), "IC2": (times, courses[1])}
    assert_matches(envelopes(traces, Window(columns=300)), truth)
    first, second = outline(traces).traces
    assert (first.chosen, first.spikes_s) == (False, [])
    assert (second.chosen, second.spikes_s) == (True, [7.5, 35.5])
    assert [first.background, second.background] == pytest.approx([1, 7], rel=0.2)


@pytest.mark.parametrize(
    ("window", "error", "words"),
    [
        (Window(start_s=351), InputError, "the end, at 350.5 s"),
        (Window(start_s=5, stop_s=5), InputError, "empty"),
        (Window(channels=["A9"]), InputError, "no trace named A9"),
        (Window(channels=["A1"] * 999, columns=10_000), LimitError, "fewer channels"),
    ],
)
def test_what_cannot_be_shown_is_refused(recorded, window, error, words):
    with pytest.raises(error, match=words):
        envelopes(channel_traces(recorded[0], "as_recorded"), window)
