"""Trials, their tests, and the `seeg-evoked` workflow run in this process."""

from dataclasses import replace

import edfio
import mne
import numpy as np
import pytest
from scipy import stats

from farfield._errors import InputError
from farfield.evoked._epochs import Trials, default_window, make_trials
from farfield.evoked._events import choose_onsets
from farfield.evoked._locality import locality
from farfield.evoked._locked import find_locked
from farfield.evoked._peak import evoked_peak
from farfield.evoked._significance import Rule, t_values
from farfield.forward._analytic import InfiniteMedium
from farfield.io.recordings._recording import Event
from farfield.preprocessing._timeline import Timeline
from farfield.separation._whitening import make_whitening
from farfield.simulation._demo import demo_contacts
from farfield_jobs._local import run_locally
from tests.core.evoked_files import CONTACTS, EARLY, LATE, files, miss_mm, simulate

QUICK = {"grid_mm": 6, "max_iter": 30}
TIMELINE = Timeline.whole(70 * 256, 256)


def analyse(folder, inputs, **params):
    return run_locally("seeg-evoked", inputs, QUICK | params, folder=folder)


def test_trials_peak_and_t_agree_with_mne_and_scipy():
    samples, onsets_s = simulate(LATE)
    samples -= samples.mean(axis=1, keepdims=True)
    trials = make_trials(onsets_s, TIMELINE, (-0.125, 0.5))
    raw = mne.io.RawArray(samples, mne.create_info(len(samples), 256, "seeg"), verbose="error")
    events = np.c_[np.rint(onsets_s * 256), np.zeros(len(onsets_s)), np.ones(len(onsets_s))]
    epochs = mne.Epochs(raw, events.astype(int), None, -0.125, 0.5, None, verbose="error")
    theirs = epochs.get_data()[..., :-1]
    np.testing.assert_allclose(trials.mean(samples), theirs.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(t_values(samples, trials), stats.ttest_1samp(theirs, 0).statistic)
    peak = evoked_peak(samples, trials)
    assert peak.latency_s == pytest.approx(0.3, abs=0.01)
    at_peak = theirs.mean(axis=0)[:, round((peak.latency_s + 0.125) * 256)]
    np.testing.assert_allclose(peak.measured.values, at_peak, atol=0.1 * np.abs(at_peak).max())


def test_no_trial_crosses_a_gap_and_the_window_fits_fast_events():
    timeline = Timeline(100, np.array([0.0, 20]), np.array([0, 1000, 2000]))
    trials = make_trials(np.arange(0.0, 40), timeline, (-0.1, 0.5))
    assert timeline.times(trials.samples).tolist() == [*range(1, 10), *range(21, 30)]
    assert default_window(np.arange(20.0) * 3) == pytest.approx((-0.2, 0.8))
    assert np.ptp(default_window(np.arange(20) * 0.4)) == pytest.approx(0.4)
    with pytest.raises(InputError, match="Only 0 of 20 events"):
        make_trials(np.arange(20) * 1000.0 + 50, timeline)


def test_a_run_must_last_and_keep_its_sign():
    trials = Trials(np.arange(12), np.arange(-2, 10), 100)
    t = np.array([0, 4, 0, 4, -4, 0, 0, -4, -4, 0, 4, 4.0])
    assert Rule(3, 0.02).spans(t, trials) == [(0.05, 0.07), (0.08, 0.1)]


def test_events_are_chosen_by_label_and_no_message_holds_one():
    events = [Event(k, 0, "Dupont" if k % 3 else "rare") for k in range(45)]
    chosen = choose_onsets(events, None)
    assert len(chosen.times_s) == 30
    assert "Dupont" not in chosen.warnings[0]
    assert len(choose_onsets(events, [" RARE"]).times_s) == 15
    assert len(choose_onsets([Event(k, 0, f"tone {k}") for k in range(20)], None).times_s) == 20
    with pytest.raises(InputError, match="entry 2 of"):
        choose_onsets(events, ["rare", "absent"])
    with pytest.raises(InputError, match="at least 12 events"):
        choose_onsets([Event(k, 1, "BAD_move") for k in range(20)], None)


@pytest.mark.parametrize("moment", [(0, 1, 0), (1, 0, 0)])
@pytest.mark.parametrize(("away_mm", "expected"), [(3, "local"), (12, "remote")])
def test_locality_follows_the_distance(moment, away_mm, expected):
    contacts = demo_contacts()
    point = contacts.positions[[41]] + [0, away_mm / 1e3, 0]
    values = InfiniteMedium().gain(contacts.positions, point)[0] @ moment
    assert locality(values + 7, contacts) == expected


@pytest.mark.parametrize("shape", [{}, {"width_s": 0.06, "carrier_hz": 8}, {"width_s": 0.006}])
@pytest.mark.parametrize("size_sd", [0.6, 30])
def test_one_source_gives_one_response_whatever_its_shape_and_size(shape, size_sd):
    pulse = replace(LATE, patch=replace(LATE.patch, amplitude_sd=size_sd), **shape)
    samples, onsets_s = simulate(pulse)
    trials = make_trials(onsets_s, TIMELINE)
    (found,) = find_locked(samples, make_whitening(samples), trials, 0.002)
    wave = trials.mean(found.course[None])[0]
    assert trials.times_s[np.abs(wave).argmax()] == pytest.approx(0.3, abs=0.015)


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    return files(folder, *simulate(EARLY, LATE))


def test_two_responses_come_strongest_first_with_their_trials(pair, tmp_path):
    job = analyse(tmp_path, pair, event_labels=["tone"])
    for source, pulse in zip(job.result["sources"], (LATE, EARLY), strict=True):
        assert miss_mm(source, pulse) < min(5, source["confidence_radius_mm"])
        assert source["response"]["latency_ms"] == pytest.approx(pulse.patch.delay_s * 1e3, abs=10)
    assert miss_mm(job.result["evoked_peak"], LATE) < 8
    with np.load(job.artifacts["trials.npz"]) as stored:
        assert stored["trials"].shape == (2, job.result["n_trials"], len(stored["times_s"]))
        strongest = np.abs(stored["trials"][0].mean(axis=0)).max()
        assert strongest == pytest.approx(np.abs(stored["evoked"]).max(), rel=0.3)
    page = job.artifacts["report.html"].read_text()
    assert "2 responses" in page
    assert "&#34;tone" not in page


def test_the_papers_way_keeps_to_the_sphere_and_leaves_shafts_out(pair, tmp_path):
    centre = LATE.patch.position * 1e3
    around = {"centre_mm": centre.tolist(), "exclude_shafts": ["h´"], "max_iter": 200}
    job = analyse(tmp_path, pair, preset="lopez-madrona-2023", head_model="auto", **around)
    near = np.linalg.norm(CONTACTS.positions * 1e3 - centre, axis=1) <= 40
    wanted = np.array(CONTACTS.names)[near & (np.array(CONTACTS.shafts) != "H'")]
    assert job.result["channels"] == wanted.tolist()
    assert miss_mm(job.result["sources"][0], LATE) < 8
    assert "reliable" not in {source["reliability"] for source in job.result["sources"]}


def test_a_responding_reference_is_no_source_and_annotations_serve_as_events(tmp_path):
    samples, onsets_s = simulate()
    times_s = np.arange(samples.shape[1]) / 256
    samples += 1e-4 * sum(EARLY.wave(times_s - onset_s) for onset_s in onsets_s)
    inputs = files(tmp_path, samples, onsets_s)
    edf = edfio.read_edf(inputs["recording"], lazy_load_data=False)
    marks = [edfio.EdfAnnotation(float(onset_s), None, "beep") for onset_s in onsets_s]
    edfio.Edf(edf.signals, annotations=marks).write(inputs["recording"])
    job = analyse(tmp_path, {role: inputs[role] for role in ("recording", "electrodes")})
    assert job.result["sources"] == []
    assert job.result["n_trials"] > 55
    assert "No response found" in job.artifacts["report.html"].read_text()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"exclude_shafts": ["Z"]}, "no shaft 'Z'"),
        ({"centre_mm": [200, 0, 0]}, "0 contacts are left"),
        ({"radius_mm": 30}, "needs centre_mm"),
        ({"window_s": [0.5, 0.1]}, "window_s must be"),
    ],
)
def test_refusals(pair, tmp_path, params, message):
    with pytest.raises(ValueError, match=message):
        analyse(tmp_path, pair, **params)
