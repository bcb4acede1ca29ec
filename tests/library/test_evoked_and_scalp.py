"""The library's workflows on events, beside the jobs that the service runs."""

import pickle
from datetime import UTC, datetime, timedelta

import mne
import numpy as np
import pytest

import farfield
from farfield.simulation._scalp import depth_shaft
from farfield.workflows._inputs import open_study, read_events
from farfield_jobs._local import run_locally
from tests.core import evoked_files
from tests.core.scalp_files import scene

QUICK = {"grid_mm": 7, "n_components": 20}
DATE = datetime(2020, 1, 1, tzinfo=UTC)


def check_equal(result, job, folder):
    """The answer and the report are the job's, also after pickling."""
    result = pickle.loads(pickle.dumps(result))
    assert result.to_dict() == job.result | {"steps": {}}
    pages = result.save_report(folder / "a.html"), job.artifacts["report.html"]
    ours, theirs = (page.read_text().rpartition(">Provenance<")[0] for page in pages)
    assert "<img" in ours or "No component" in ours
    assert ours == theirs
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


@pytest.fixture(scope="module")
def tones(tmp_path_factory):
    made = evoked_files.simulate(evoked_files.EARLY, evoked_files.LATE)
    return evoked_files.files(tmp_path_factory.mktemp("tones"), *made)


def test_evoked_equals_the_jobs(tones, tmp_path):
    raw, shares = mne.io.read_raw_edf(tones["recording"], verbose="error"), []
    times_s = np.loadtxt(tones["events"], skiprows=1, usecols=0)
    result = farfield.seeg_evoked(
        raw, tones["electrodes"], times_s, progress=lambda share, _: shares.append(share), **QUICK
    )
    check_equal(result, run_locally("seeg-evoked", tones, QUICK, folder=tmp_path), tmp_path)
    assert np.diff(shares).min() > -1e-9
    assert f"2 responses in {result.n_trials} trials" in repr(result)
    first = result.sources[0]
    assert f"<td>{first.name}</td>" in result._repr_html_()
    times_s, trials = result.trials(first.name)
    assert trials.shape == (result.n_trials, len(times_s))
    assert np.abs(trials.mean(axis=0)).max() == pytest.approx(first.response.amplitude, rel=1e-3)
    with pytest.raises(farfield.InputError, match=f"The responses are: {first.name}"):
        result.trials("IC99")


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (None, "at least 12 events"),
        ([], "at least 12 events"),
        (np.arange(20) * 1000, "right unit"),
        (np.ones((20, 2)), r"shape \(events, 3\)"),
        (np.full((20, 3), 0.5), "whole numbers"),
        ([1.0, np.nan], "finite times"),
        ({"tone": 1}, "must be a path"),
        ("Jane Roe.tsv", "^The path given as `events` does not exist"),
        (mne.Annotations(range(20), 0, "tone", orig_time=DATE), "date is not known"),
    ],
)
def test_wrong_events_are_refused_before_ica(tones, events, message):
    def progress(share, stage):
        pytest.fail(f"It went on to {stage}.")

    with pytest.raises(farfield.InputError, match=message):
        farfield.seeg_evoked(tones["recording"], tones["electrodes"], events, progress=progress)


@pytest.mark.parametrize("date", [None, DATE])
def test_events_count_from_the_first_sample(date):
    info = mne.create_info(["A1", "A2"], 100, "seeg")
    raw = mne.io.RawArray(np.zeros((2, 1000)), info, first_samp=250, verbose="error")
    marks = mne.Annotations([1, 4.25], 0, ["a", "b"])
    raw.set_meas_date(date).set_annotations(marks)
    array = mne.events_from_annotations(raw, verbose="error")[0]
    forms = [marks, raw.annotations, raw.annotations[:], array, [1, 4.25]]
    if date:
        forms.append(mne.Annotations([13.5, 16.75], 0, "a", date - timedelta(seconds=10)))
    with open_study(raw) as study:
        for form in forms:
            assert [event.onset_s for event in read_events(form, raw, study)] == [1, 4.25]
        assert [event.label for event in read_events(array, raw, study)] == ["1", "2"]


@pytest.mark.parametrize("triggers", ["events", "depth_recording", None])
def test_scalp_equals_the_jobs(triggers, tmp_path):
    made, params = scene(1.0, count=40, duration_s=50 if triggers else 110), {"max_steps": 1}
    inputs = {}
    if triggers == "events":
        inputs["events"] = made.events(tmp_path / "events.csv")
    elif triggers:
        shaft = depth_shaft(made.spiking, made.rate, np.random.default_rng(0))
        inputs[triggers] = made.edf(tmp_path / "b.edf", [f"B{k + 1}" for k in range(10)], shaft)
        params["depth_channel"] = "B2-B3"
    path = made.edf(tmp_path / "a.edf")
    job = run_locally("scalp-deep-source", inputs | {"recording": path}, params, folder=tmp_path)
    raw = mne.io.read_raw_edf(path, verbose="error")
    result = farfield.scalp_deep_source(raw, **inputs, **params)
    check_equal(result, job, tmp_path)
    if triggers:
        assert (result.detected, result.electrode) == (True, "FT9")
        assert "a source is detected, largest on FT9" in repr(result)
    else:
        assert "only screened" in result._repr_html_()
        assert "best guess" in result.plot().texts[-1].get_text()
