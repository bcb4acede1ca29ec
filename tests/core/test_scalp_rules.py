"""Walsh's test, the paper's rules, and the matched filter on arrays."""

import numpy as np
import pytest
from scipy import signal

from farfield.preprocessing._timeline import Timeline
from farfield.scalp import _paper
from farfield.scalp._detector import BAND_HZ, detect, make_detector
from farfield.scalp._layout import make_layout
from farfield.separation._whitening import make_whitening
from farfield.simulation._scalp import ELECTRODES
from farfield.stats._walsh import is_outlier, walsh_factor, walsh_level
from tests.core.scalp_files import scene

LAYOUT = make_layout(ELECTRODES)
TIMES_S = _paper.epoch_offsets(512) / 512


def bump(at_s, height=1.0):
    return height * np.exp(-0.5 * ((TIMES_S - at_s) / 0.008) ** 2)


def map_of(**weights):
    return np.array([weights.get(name, 0.0) for name in ELECTRODES])


def test_walshs_constants():
    assert [walsh_level(n) for n in (60, 61, 220, 221)] == [None, 0.1, 0.1, 0.05]
    assert walsh_factor(257, 0.05) == pytest.approx(1.32572, abs=1e-5)


def test_walshs_test_follows_the_order_statistics():
    rng = np.random.default_rng(0)
    values, background = rng.uniform(-6, 6, 200), rng.normal(size=(200, 256))
    x, a = np.sort(np.c_[background, values]), 1.32572
    high = (values == x[:, -1]) & (x[:, -1] - (1 + a) * x[:, -2] + a * x[:, -24] > 0)
    low = (values == x[:, 0]) & (x[:, 0] - (1 + a) * x[:, 1] + a * x[:, 23] < 0)
    assert high.any() and low.any()
    np.testing.assert_array_equal(is_outlier(values, background, 0.05), high | low)


@pytest.mark.parametrize(
    ("course", "cause"),
    [
        (bump(0), None),
        (bump(0) - bump(0.07, 1.5), None),
        (bump(0) - bump(0.09, 1.5), "latency_50_to_100_ms"),
        (bump(10 / 512), None),
        (bump(11 / 512), "latency_20_to_50_ms"),
        (bump(-0.2), "latency_100_to_250_ms"),
        (bump(0.3), "latency_over_250_ms"),
        (bump(0) + bump(0.4, 0.9), "walsh"),
        (np.sin(2 * np.pi * 10 * TIMES_S), "no_peak"),
    ],
)
def test_the_peak_and_latency_rules(course, cause):
    assert _paper.judge(course, map_of(FT9=1), 512, LAYOUT).cause == cause


def test_expert_control_replaces_only_a_late_ic1():
    late, near, good = (_paper.judge(bump(t), map_of(FT9=1), 512, LAYOUT) for t in (0.3, 0.2, 0))
    assert _paper.under_expert_control([late, good, near])[0] is good
    assert _paper.under_expert_control([near, good, late])[0] is near


def test_the_map_rule():
    assert LAYOUT.is_basal_temporal(map_of(FT9=-1, T7=-0.6, Pz=0.3))
    assert LAYOUT.is_basal_temporal(map_of(T8=-1) + 0.3)
    assert not LAYOUT.is_basal_temporal(map_of(FT9=1, FT10=0.9))
    assert _paper.judge(bump(0), map_of(Fp1=1, FT9=0.5), 512, LAYOUT).cause == "map"


def test_names_in_any_spelling_have_one_place():
    ours = make_layout(["EEG T3-Ref", "t5.", "T1", "EEG FP1-Ref", "C3-A2", "X"])
    plain = make_layout(["T7", "P7", "FT9", "Fp1", "C3", "Y"])
    np.testing.assert_allclose(ours.directions, plain.directions)
    assert ours.temporal.tolist() == [True, True, True, False, False, False]


def detector_of(data):
    data = signal.sosfiltfilt(signal.butter(4, BAND_HZ, "band", fs=128, output="sos"), data)
    return make_detector(data, Timeline.whole(data.shape[1], 128), make_whitening(data), LAYOUT)


def test_the_map_of_a_clear_source_is_measured_among_artefacts():
    rng, made = np.random.default_rng(1), scene(2.0)
    samples = np.rint(made.spiking.peaks_s * 128).astype(int)
    for sample in samples[::10]:
        made.data[:, sample - 3 : sample + 3] += rng.normal(size=(13, 1)) * 2e-3
    found = detect(detector_of(made.data), samples, rng)
    assert found.p_value <= 0.001
    assert abs(found.latency_s) < 0.01
    assert np.corrcoef(found.values, made.spiking.values)[0, 1] > 0.9
    assert found.values.min() == pytest.approx(made.spiking.values.min(), rel=0.35)


def test_like_artefacts_on_a_few_triggers_are_no_source():
    made = scene(0, count=60, duration_s=80)
    samples = np.rint(made.spiking.peaks_s * 128).astype(int)
    made.data[7, samples[::5, None] + np.arange(-2, 3)] += 2e-4
    found = detect(detector_of(made.data), samples, np.random.default_rng(0))
    assert found.n_outlying == 12
    assert found.p_value > 0.05


def test_regular_triggers_on_a_steady_rhythm_raise_no_alarm():
    rng, data = np.random.default_rng(2), scene(0, duration_s=60).data
    data[7] += 3e-5 * np.sin(2 * np.pi * 10 * np.arange(data.shape[1]) / 128)
    detector, regular = detector_of(data), 128 * np.arange(1, 58)
    p_values = [detect(detector, regular + shift, rng).p_value for shift in range(0, 128, 8)]
    assert min(p_values) > 0.01
    assert np.median(p_values) > 0.2


def test_regular_triggers_do_not_hide_a_source():
    rng, data, regular = np.random.default_rng(3), scene(0).data, 64 * np.arange(2, 98)
    for lag, height in ((-1, 0.7), (0, 1), (1, 0.7)):
        data[7, regular + lag] -= 2e-5 * height
    assert detect(detector_of(data), regular, rng).p_value <= 0.001
