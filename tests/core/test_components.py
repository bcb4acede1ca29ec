"""Spike detection, and the labels that components get."""

import numpy as np
import pytest

from farfield.detection._discharge import find_discharge
from farfield.detection._janca import detect_spikes
from farfield.detection._labels import janca_train, judge
from farfield.preprocessing._timeline import Timeline
from farfield.simulation._waveforms import bursts, coloured_noise, spike_times, spike_train

RATE = 256
TIMES = np.arange(60 * RATE) / RATE
WHOLE = Timeline.whole(len(TIMES), RATE)
PEAKS = spike_times(60, 0.5, np.random.default_rng(0))
SPIKES = spike_train(PEAKS, np.ones(len(PEAKS)), len(TIMES), RATE)
FOCAL = np.exp(-np.arange(12.0))


def noise(seed=0, exponent=1.5):
    return coloured_noise((1, len(TIMES)), RATE, exponent, np.random.default_rng(seed))[0]


def during(start_s, stop_s):
    return (start_s <= TIMES) & (stop_s > TIMES)


@pytest.mark.parametrize("scale", [1, -1, 1e-12])
def test_janca_finds_each_spike_at_any_scale_and_polarity(scale):
    found = detect_spikes(scale * (noise() + 9 * SPIKES), WHOLE) / RATE
    np.testing.assert_allclose(found, PEAKS, atol=0.03)


def test_janca_finds_nothing_in_noise_or_at_a_joint():
    joined = Timeline(RATE, np.array([0.0, 100.0]), np.array([0, 30 * RATE, 60 * RATE]))
    stepped = noise() + 50 * during(30, 60)
    assert len(detect_spikes(stepped, WHOLE)) == 1
    assert len(detect_spikes(stepped, joined)) == 0
    assert len(detect_spikes(np.zeros(len(TIMES)), WHOLE)) == 0


@pytest.mark.parametrize(
    ("added", "pattern", "label"),
    [
        (9 * SPIKES, FOCAL, "spiking"),
        (-9 * SPIKES, FOCAL, "spiking"),
        (20 * np.gradient(SPIKES), FOCAL, "spiking"),
        (9 * SPIKES, np.ones(12), "reference"),
        (5 * np.sin(2 * np.pi * 60 * TIMES), FOCAL, "line_noise"),
        (60 * np.exp(-(((TIMES - 20) / 0.03) ** 2)), FOCAL, "artefact"),
        (2 * during(30, 38) * np.sin(2 * np.pi * (120 - TIMES) * TIMES), FOCAL, "fast_discharge"),
        (3 * bursts(len(TIMES), RATE, 18, np.random.default_rng(1)), FOCAL, "background"),
        (0, FOCAL, "background"),
    ],
)
def test_label(added, pattern, label):
    course = noise() + added
    assert judge(course, pattern, janca_train(course, WHOLE), WHOLE).label == label


def test_discharge_onset_and_frequency():
    found = find_discharge(noise() + during(41, 47) * np.sin(2 * np.pi * 80 * TIMES), WHOLE)
    assert found.onset_s == pytest.approx(41, abs=0.6)
    assert found.frequency_hz == pytest.approx(80, abs=2)


def test_muscle_is_no_discharge():
    assert find_discharge(noise(0, 0.3) + 10 * during(30, 38) * noise(1, 0), WHOLE) is None
