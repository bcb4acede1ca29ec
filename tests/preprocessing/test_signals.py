import tracemalloc
from dataclasses import replace

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError

from farfield._errors import InputError
from farfield.io.recordings._recording import Channel, Event, Recording, Segment
from farfield.preprocessing._load import load_signals
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._preview import PreviewParams, preview
from farfield.preprocessing._selection import select_channels
from tests.io.exports import edf, table

UNTOUCHED = {"band_hz": None, "resample_hz": None}


def in_memory(values, rate=512.0, **fields):
    names = [f"B{k + 1}" for k in range(len(values))]

    def read(wanted, start_s, stop_s):
        return values[
            [names.index(n) for n in wanted], round(start_s * rate) : round(stop_s * rate)
        ]

    channels = tuple(Channel(name, "seeg", rate) for name in names)
    whole = (Segment(0, values.shape[1] / rate),)
    return replace(Recording(rate, channels, whole, read, tuple), **fields)


def load(values, rate=512.0, **params):
    return load_signals(in_memory(values, rate), None, SignalParams(**params))


def background(seconds=60, seed=0):
    """Twelve channels of shared 1/f activity of about 40 µV, over a little amplifier noise."""
    random = np.random.default_rng(seed)
    spectra = np.fft.rfft(random.normal(size=(12, seconds * 512)))
    slow = np.fft.irfft(spectra / (2 + np.fft.rfftfreq(seconds * 512, 1 / 512)))
    mixed = (np.eye(12) + 0.2 * random.normal(size=(12, 12))) @ slow
    return 40e-6 * mixed / mixed.std() + random.normal(0, 1e-6, slow.shape)


def sine(hz, times):
    return np.sin(2 * np.pi * hz * times)


@pytest.mark.parametrize("scale", [1e-6, 3e-5, 1e-3, 1])
@pytest.mark.parametrize("tails", [1, 3])
def test_heavy_tailed_mixtures_come_back_as_recorded(scale, tails):
    random = np.random.default_rng(0)
    values = scale * random.normal(size=(8, 8)) @ random.laplace(size=(8, 40_000)) ** tails
    signals = load(values, **UNTOUCHED)
    assert_array_equal(signals.data, values.astype(np.float32))
    assert (signals.warnings, signals.mains_hz) == ([], None)


def test_the_band_pass_agrees_with_mne():
    values = background(150)
    expected = mne.filter.filter_data(values, 512, 1, 70, verbose="error")
    error = load(values, resample_hz=None).data - expected
    assert np.abs(error[:, 1000:-1000]).max() < 0.01 * values.std()


@pytest.mark.parametrize("rate", [256, 500, 999.412, 2048, 5000])
def test_resampling_keeps_phase_and_clock_and_lets_nothing_alias(rate):
    times = np.arange(round(80 * rate)) / rate
    values = sine(11, times) + (sine(200, times) if rate > 400 else 0) + 1000
    signals = load(1e-5 * values[None], rate)
    kept = signals.timeline.times(np.arange(signals.data.shape[1]))
    assert signals.timeline.sfreq_hz == pytest.approx(256, rel=1e-5)
    assert_allclose(signals.data[0, 600:-600] * 1e5, sine(11, kept)[600:-600], atol=0.01)


def test_an_offset_leaves_no_transient_and_nothing_crosses_a_gap():
    values = background(20)
    segments = (Segment(0, 8), Segment(12, 20))
    other = values + 0.1
    other[:, 8 * 512 :] = -30 * values[:, 8 * 512 :]
    one, two = (
        load_signals(in_memory(v, segments=segments), None, SignalParams()) for v in (values, other)
    )
    assert_array_equal(one.timeline.starts_s, [0, 12])
    assert_allclose(two.data[:, : 8 * 256], one.data[:, : 8 * 256], atol=1e-9)


@pytest.mark.parametrize("mains", [50, 60])
def test_the_mains_is_found_and_removed_with_its_harmonics(mains):
    clean, times = background(), np.arange(60 * 512) / 512
    hum = 1e-4 * (sine(mains + 0.05, times) + sine(2 * mains + 0.1, times))
    signals = load(clean + hum, band_hz=(1, 150))
    assert signals.mains_hz == mains and signals.timeline.sfreq_hz == 512
    left = signals.data - load(clean, band_hz=(1, 150), notch_hz=mains).data
    assert np.abs(left[:, 2000:-2000]).max() < 2e-6
    assert_allclose(load(clean + hum, **UNTOUCHED).data, clean + hum, atol=1e-10)


def test_faulty_channels_are_left_out_unless_named():
    values, random = background(), np.random.default_rng(1)
    values[0] = 1e-3
    values[1] = np.clip(50 * values[1], -1e-3, 1e-3)
    values[2] += random.normal(0, 2e-4, values.shape[1])
    values[3] = 1e-7 * random.integers(0, 2, values.shape[1]) * (np.arange(values.shape[1]) % 2)
    values[4, 1000:] = np.nan
    reasons = [row.reason for row in load(values).left_out]
    assert reasons[:3] == ["flat", "saturated", "very noisy"] and len(reasons) == 5
    named = load(values, channels=["B9", "B3", "B1", "B7"])
    assert named.montage.names == ("B9", "B3", "B1", "B7") and "B1 (flat)" in named.warnings[0]
    with pytest.raises(InputError, match="B5 holds values that are not numbers"):
        load(values, reject=False)


@pytest.mark.parametrize("every_s", [0.4, 3, 25])
@pytest.mark.parametrize("reach", [1, 3, 9])
def test_spiking_contacts_are_not_bad_and_spikes_are_not_artefacts(every_s, reach):
    values, times = background(), np.arange(60 * 512) / 512
    values[:reach] += 3e-3 * np.exp(-(((times % every_s - 0.2) / 0.01) ** 2))
    signals = load(values)
    assert (signals.left_out, signals.timeline.duration_s) == ([], 60)


def test_a_seizure_on_every_contact_is_kept():
    values, times = background(), np.arange(60 * 512) / 512
    values += 2.5e-3 * sine(6, times) * ((times > 30) & (times < 50))
    signals = load(np.clip(values, -2.4e-3, 2.4e-3))
    assert (signals.left_out, signals.timeline.duration_s) == ([], 60)


def test_artefacts_and_dropouts_are_cut_before_they_can_ring():
    values = background()
    values[:, 10 * 512 + 100 : 10 * 512 + 200] += 5e-3
    values[3, 20 * 512 + 100] = 0.2
    values[:, 30 * 512 : 33 * 512] = 0
    values[5, 40 * 512 + 7] = np.nan
    signals = load(values)
    assert signals.artefacts == tuple(Segment(*s) for s in [(10, 11), (20, 21), (30, 33), (40, 41)])
    assert signals.left_out == [] and np.abs(signals.data).max() < 3e-4


def test_time_range_annotation_and_bad_spans_combine():
    events = (Event(5, 10, "Sleep"), Event(30, 0, "sleep"), Event(42, 0, "wake"))
    recording = in_memory(background(), events=lambda: events, bad_spans=(Segment(8, 9),))
    spans = select_channels(recording, None, SignalParams(annotation="sleep", stop_s=40)).spans
    assert spans == (Segment(5, 8), Segment(9, 15), Segment(30, 40))


def test_minutes_of_a_day_cost_only_those_minutes():
    values, asked = background(300), []

    def read(names, start_s, stop_s):
        asked.extend((start_s, stop_s))
        return in_memory(values).read(names, start_s - 40_000, stop_s - 40_000)

    day = in_memory(values, read=read, segments=(Segment(0, 86_400),))
    tracemalloc.start()
    signals = load_signals(day, None, SignalParams(start_s=40_000, stop_s=40_300))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (min(asked), max(asked)) == (40_000, 40_300)
    assert signals.timeline.starts_s[0] == 40_000 and peak < 60e6


def test_a_default_band_is_narrowed_for_a_slow_recording_after_a_json_round_trip():
    params = SignalParams.model_validate_json(SignalParams().model_dump_json())
    signals = load_signals(in_memory(background(), 128.0), None, params)
    assert signals.band_hz == (1, 51.2) and "Nyquist" in signals.warnings[0]
    assert signals.timeline.sfreq_hz == 128


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"band_hz": (1, 128)}, "Nyquist"),
        ({"band_hz": (1, 60), "resample_hz": 100}, "resample_hz"),
        ({"notch_hz": 200}, "Nyquist"),
        ({"channels": ["Q1"]}, "no channel named 'Q1'"),
        ({"channels": ["B1"], "exclude": ["B1"]}, "No channel is left"),
        ({"channel_type": "meg"}, "no meg channel"),
        ({"start_s": 8}, "ends at 8"),
        ({"annotation": "sleep"}, "annotations"),
        ({"channels": ["B1", "B3"], "montage": "bipolar"}, "neighbours"),
    ],
)
def test_what_cannot_work_is_refused_from_the_header(shelf, params, cause):
    with pytest.raises(InputError, match=cause):
        select_channels(replace(shelf.recording(edf()), read=None), None, SignalParams(**params))


@pytest.mark.parametrize(
    "params",
    [{"band_hz": (70, 1)}, {"band_hz": (-1, 70)}, {"resample_hz": 0}, {"start_s": 2, "stop_s": 1}],
)
def test_impossible_parameters_are_invalid(params):
    with pytest.raises(ValidationError):
        SignalParams(**params)


def test_the_preview_explains_coordinates_that_match_nothing(shelf):
    recording, contacts = shelf.recording(edf()), shelf.contacts(table(["Q1", "Q2"]))
    with pytest.raises(InputError, match="No channel matches a contact"):
        select_channels(recording, contacts, SignalParams())
    seen = preview(recording, contacts, PreviewParams())
    assert seen.unmatched_contacts == ["Q1", "Q2"] and "No channel matches" in seen.warnings[0]


@pytest.mark.parametrize(
    ("name", "channels", "mains"),
    [
        ("seeg-spikes/sample_seeg.edf", 88, 60),
        ("ecog-seizure/sample_ecog.edf", 76, 60),
        ("eeg/MB0400FU.EDF", 21, 50),
    ],
)
def test_real_spikes_and_a_real_seizure_lose_nothing(shelf, data, name, channels, mains):
    signals = load_signals(shelf.recording((data / name).read_bytes()), None, SignalParams())
    assert (len(signals.data), signals.artefacts, signals.mains_hz) == (channels, (), mains)
