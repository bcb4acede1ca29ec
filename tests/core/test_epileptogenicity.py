import numpy as np
import pytest

from benchmarks.spiking_courses import background, network
from farfield.detection._epileptogenic_channels import annotated_onsets, choose_seizure
from farfield.detection._epileptogenicity import (
    EnergyRatio,
    detection_times,
    energy_ratio,
    epileptogenicity_index,
    find_discharges,
)
from farfield.io.recordings._recording import Event
from farfield.preprocessing._timeline import Timeline

SFREQ = 256
BANDS = (3.5, 12.4), (12.4, 97)


def recording(discharges, duration=90, seed=0):
    """Six channels. A discharge is (channel, start, stop, amplitude)."""
    data = background(np.random.default_rng(seed), 6, duration * SFREQ, SFREQ)
    times = np.arange(data.shape[1]) / SFREQ
    for channel, start, stop, amplitude in discharges:
        during = (times >= start) & (times < stop)
        data[channel, during] *= 0.5
        data[channel, during] += amplitude * np.sin(2 * np.pi * 35 * times[during])
    return data


def measure(data, onset_s=None, annotated_s=(), timeline=None):
    ratio = energy_ratio(data, timeline or Timeline.whole(data.shape[1], SFREQ), *BANDS, None)
    choice = choose_seizure(find_discharges(ratio, 2.5, 2), 2, onset_s, annotated_s)
    detected_s = detection_times(choice.seizure, len(data))
    return epileptogenicity_index(ratio, detected_s, 5), detected_s, choice


def test_the_energy_ratio_of_two_tones_ignores_mains_and_drift():
    times = np.arange(5 * SFREQ) / SFREQ
    tones = [size * np.sin(2 * np.pi * hz * times) for hz, size in [(8, 1), (30, 3), (50, 20)]]
    data = np.array([sum(tones) + 500 * times])
    ratio = energy_ratio(data, Timeline.whole(len(times), SFREQ), *BANDS, 50)
    np.testing.assert_allclose(ratio.values, 9, rtol=1e-3)
    assert ratio.times_s[:2].tolist() == [0.5, 0.75]


def test_the_index_is_energy_over_delay_plus_one_second():
    ratio = EnergyRatio(np.array([[4.0], [6.0], [9.0]]).repeat(100, 1), Timeline.whole(100, 4))
    index = epileptogenicity_index(ratio, np.array([5, 7, np.nan]), 5)
    assert index == pytest.approx([1, (6 / 3) / 4, 0])


SEIZURE = [(2, 50, 70, 2), (3, 52, 70, 2), (4, 58, 70, 3)]


@pytest.mark.parametrize("marks", [{}, {"onset_s": 50}, {"annotated_s": [55]}])
def test_an_early_false_alarm_does_not_set_the_onset(marks):
    index, detected_s, _ = measure(recording([(0, 42, 46, 3), *SEIZURE]), **marks)
    assert detected_s[2:5] == pytest.approx([50, 52, 58], abs=0.5)
    assert np.argsort(-index)[:3].tolist() == [2, 3, 4]
    assert not index[[0, 1, 5]].any()


def test_a_mark_chooses_between_two_seizures():
    data = recording([(0, 15, 27, 2), *SEIZURE])
    index, _, choice = measure(data)
    assert index.argmax() == 2
    assert "start at 15, 50 s" in choice.warnings[0]
    assert measure(data, onset_s=16)[0].tolist() == [1, 0, 0, 0, 0, 0]


def test_an_annotation_far_from_the_seizure_is_passed_over():
    index, _, choice = measure(recording(SEIZURE), annotated_s=[5])
    assert (index.argmax(), choice.origin) == (2, "automatic")
    assert "annotated at 5.0 s" in choice.warnings[0]


def test_a_cut_within_the_seizure_loses_no_channel():
    data = np.delete(recording(SEIZURE), np.s_[55 * SFREQ : 56 * SFREQ], axis=1)
    timeline = Timeline(SFREQ, np.array([0.0, 56]), np.array([0, 55 * SFREQ, data.shape[1]]))
    assert measure(data, timeline=timeline)[1][2:5] == pytest.approx([50, 52, 58], abs=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_spikes_a_pop_and_a_dropout_are_no_seizure(seed):
    data = network(np.random.default_rng(seed), sizes=(10, 10, 10), rate=1, width=0.006)
    data[0, 9000] += 500
    data[1, 12_000:16_000] = 3
    data[2] = 0
    index, _, choice = measure(data)
    assert choice.seizure == []
    assert not index.any()


def test_onsets_are_told_from_other_annotations():
    starts = ["eeg sz start", "Seizure #2", "SZ1", "EEG onset", "Début de crise", "Anfallsbeginn"]
    others = ["sz end", "Seizure offset", "interictal", "post-ictal", "sleep onset", "size", ""]
    events = [Event(time, 0, label) for time, label in enumerate(starts + others)]
    assert annotated_onsets(events) == list(range(len(starts)))
