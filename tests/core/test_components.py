"""Spike detection, and the labels that components get."""

import numpy as np
import pytest

from farfield.detection._discharge import find_discharge
from farfield.detection._gamma import preceded_by_gamma
from farfield.detection._janca import analytic_signal, detect_spikes
from farfield.detection._labels import judge, judge_spikes
from farfield.preprocessing._timeline import Timeline
from farfield.simulation import _normal
from farfield.simulation._shapes import drawn_shapes
from farfield.simulation._waveforms import bursts, coloured_noise, spike_times, spike_train

RATE = 256
TIMES = np.arange(60 * RATE) / RATE
WHOLE = Timeline.whole(len(TIMES), RATE)
PEAKS = spike_times(60, 0.5, np.random.default_rng(0))
SPIKES = spike_train(PEAKS, np.ones(len(PEAKS)), len(TIMES), RATE)
FOCAL = np.exp(-np.arange(12.0))


def noise(seed=0, exponent=1.5):
    return coloured_noise((1, len(TIMES)), RATE, exponent, np.random.default_rng(seed))[0]


def varying(shape):
    rng = np.random.default_rng(0)
    return drawn_shapes(shape, rng).train(PEAKS, np.ones(len(PEAKS)), len(TIMES), RATE, rng)


def normal(make, *name):
    return make(*name, len(TIMES), RATE, np.random.default_rng(1))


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
        (9 * varying("polyspike"), FOCAL, "spiking"),
        (9 * varying("sharp_wave"), FOCAL, "spiking"),
        (7 * normal(_normal.rhythm, "mu"), FOCAL, "background"),
        (7 * normal(_normal.rhythm, "spindles"), FOCAL, "background"),
        (9 * normal(_normal.rhythm, "slow_waves"), FOCAL, "background"),
        (9 * normal(_normal.muscle), FOCAL, "artefact"),
        (9 * normal(_normal.heartbeat), FOCAL, "heart"),
        (15 * normal(_normal.pops), np.eye(12)[3], "artefact"),
    ],
)
def test_label(added, pattern, label):
    course = noise() + added
    verdict = judge(course, pattern, judge_spikes(course, pattern, WHOLE), WHOLE)
    assert verdict.label == label
    assert label == "fast_discharge" or (verdict.probability >= 0.5) == (label == "spiking")


def test_the_probability_rises_with_the_spikes_and_ignores_the_unit():
    odds = [judge_spikes(noise() + size * SPIKES, FOCAL, WHOLE).log_odds for size in (4, 6, 9)]
    assert odds == sorted(odds) and odds[0] < 0 < odds[-1]
    assert judge_spikes(1e-12 * (noise() + 9 * SPIKES), FOCAL, WHOLE).log_odds == pytest.approx(
        odds[-1], abs=0.01
    )


def test_the_reason_names_the_rhythm():
    course = noise() + 12 * normal(_normal.rhythm, "mu")
    assert "rhythm" in judge(course, FOCAL, judge_spikes(course, FOCAL, WHOLE), WHOLE).reason


@pytest.mark.parametrize(("frequency_hz", "gain"), [(8, 0.07), (9, 0.31), (10, 0.67), (30, 1)])
def test_janca_has_the_gains_of_the_authors_filter(frequency_hz, gain):
    envelope = np.abs(analytic_signal(np.sin(2 * np.pi * frequency_hz * TIMES), RATE))
    assert np.median(envelope) == pytest.approx(gain, abs=0.07)


@pytest.mark.parametrize(("from_s", "size", "expected"), [(-0.15, 9, 1), (0.2, 9, 0), (9, 90, 0)])
def test_gamma_counts_only_just_before_a_spike(from_s, size, expected):
    peaks_s = np.arange(2.0, 59, 2)
    since = (TIMES + 1) % 2 - 1 - from_s
    course = noise() + spike_train(peaks_s, np.full(len(peaks_s), size), len(TIMES), RATE)
    course += 1.5 * np.sin(2 * np.pi * 70 * TIMES) * ((since > 0) & (since < 0.1))
    found = preceded_by_gamma(course, (peaks_s * RATE).astype(int), WHOLE)
    assert len(found) / len(peaks_s) == pytest.approx(expected, abs=0.3)


def test_discharge_onset_and_frequency():
    found = find_discharge(noise() + during(41, 47) * np.sin(2 * np.pi * 80 * TIMES), WHOLE)
    assert found.onset_s == pytest.approx(41, abs=0.6)
    assert found.frequency_hz == pytest.approx(80, abs=2)


def test_muscle_is_no_discharge():
    assert find_discharge(noise(0, 0.3) + 10 * during(30, 38) * noise(1, 0), WHOLE) is None
