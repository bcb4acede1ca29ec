"""The `scalp-deep-source` workflow, in this process."""

import mne
import numpy as np
import pytest

from farfield._errors import InputError
from farfield.simulation._scalp import ELECTRODES, depth_shaft, mesial_spikes, trigger_times
from farfield_jobs._local import run_locally
from tests.core.scalp_files import Scene, scene

SHAFT = [f"B'{number}" for number in range(1, 11)]


@pytest.fixture
def run(tmp_path):
    def workflow(params=None, **inputs):
        job = run_locally("scalp-deep-source", inputs, params, folder=tmp_path)
        return job.result, job.artifacts["report.html"].read_text()

    return workflow


def test_nothing_is_found_without_a_source(run, tmp_path):
    made = scene(0)
    result, page = run(recording=made.edf(tmp_path / "a.edf"), events=made.events(tmp_path / "e"))
    assert (result["detected"], result["electrode"], result["latency_ms"]) == (False, None, None)
    assert result["p_value"] > 0.05
    assert "No source detected" in page


def test_spike_annotations_and_old_names_with_a_drift(run, tmp_path):
    made = scene(1.2)
    old = {"FT9": "T1", "FT10": "T2", "T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6", "Oz": "O1"}
    marks = [(t, "Spike Dupont") for t in made.spiking.peaks_s] + [(t, "eyes") for t in range(40)]
    drifting = made.data + np.linspace(0, 0.02, made.data.shape[1])
    path = made.edf(tmp_path / "a.edf", [old.get(n, n) for n in ELECTRODES], drifting, marks)
    result, page = run(recording=path)
    assert (result["detected"], result["electrode"], result["n_epochs"]) == (True, "T1", 30)
    assert len(result["channels"]) == 13
    assert "30 epochs past 150 µV" in " ".join(result["warnings"])
    assert "Dupont" not in page + str(result)


def test_a_faint_source_in_real_background(run, data, tmp_path):
    raw = mne.io.read_raw_edf(data / "eeg/test_edf_overlapping_annotations.edf", verbose="error")
    names = ("Fp1", "Fp2", "Fz", "C3", "C4", "Pz", "Oz", "T9", "T10", "Ft7", "Ft8", "P7", "P8")
    background, rng = raw.get_data([n.ljust(4, ".") for n in names]), np.random.default_rng(0)
    spiking = mesial_spikes(names, background, 128, trigger_times(100, 124, rng), 0.25, rng)
    made = Scene(background + np.outer(spiking.values, spiking.course), 128, spiking)
    files = {
        "recording": made.edf(tmp_path / "a.edf", names),
        "events": made.events(tmp_path / "e"),
    }
    assert run({"max_steps": 1}, **files)[0]["electrode"] == "T9"


def test_the_papers_method(run, tmp_path):
    made = scene(1.0, count=103, duration_s=120, rate=512)
    made.data[0, round(made.spiking.peaks_s[5] * 512)] += 4e-4
    files = {"recording": made.edf(tmp_path / "a.edf"), "events": made.events(tmp_path / "e")}
    result, _ = run({"preset": "ternisien-2023"}, **files)
    assert (result["electrode"], result["p_value"], result["walsh_alpha"]) == ("FT9", None, 0.05)
    assert result["n_epochs"] == 102
    assert [t["n_epochs"] for t in result["trials"][::3]] == list(range(10, 101, 10))
    decisive = [(t["method"], t["validated"]) for t in result["trials"] if t["decisive"]]
    assert decisive == [("infomax", True), ("extended_infomax", True), ("jade", True)]
    with pytest.raises(InputError, match=r"at least 100, and there are 99.*expert_control"):
        run({"preset": "ternisien-2023"}, **files | {"events": made.events(tmp_path / "f", 99)})


def test_triggers_from_a_depth_channel_of_the_same_file(run, tmp_path):
    made = scene(1.2, rate=256)
    both = np.vstack([made.data, depth_shaft(made.spiking, 256, np.random.default_rng(0))])
    path = made.edf(tmp_path / "a.edf", [*ELECTRODES, *SHAFT], both)
    result, _ = run({"depth_channel": "B'2-B'3"}, recording=path)
    assert (result["electrode"], result["channels"]) == ("FT9", list(ELECTRODES))
    assert result["triggers"]["n_triggers"] == 30
    assert result["triggers"]["depth"]["mesial_only"]
    assert {trial["order"] for trial in result["trials"]} == {"sorted", "unsorted"}


def test_a_lateral_network_in_a_file_that_starts_later(tmp_path):
    made = scene(0, rate=256)
    depth = depth_shaft(made.spiking, 256, np.random.default_rng(0), at=8)[:, 256:]
    files = {
        "recording": made.edf(tmp_path / "a.edf"),
        "depth_recording": made.edf(tmp_path / "b.edf", SHAFT, depth),
    }
    params = {"depth_channel": "B'9", "depth_offset_s": 1}
    job = run_locally("scalp-triggers", files, params, folder=tmp_path)
    assert "not mesial only" in job.result["warnings"][0]
    with np.load(job.artifacts["triggers.npz"]) as stored:
        onsets_s, amplitudes = stored["onsets_s"], stored["amplitudes"]
    nearest = np.abs(onsets_s - made.spiking.peaks_s[:, None]).argmin(axis=1)
    assert len(onsets_s) <= 32
    np.testing.assert_allclose(onsets_s[nearest], made.spiking.peaks_s, atol=0.008)
    assert np.corrcoef(amplitudes[nearest], made.spiking.heights)[0, 1] > 0.9


@pytest.mark.parametrize(("amplitude_sd", "electrode"), [(0, None), (2.5, "FT9")])
def test_without_triggers_the_recording_is_screened(run, tmp_path, amplitude_sd, electrode):
    result, _ = run(recording=scene(amplitude_sd, 150, 300).edf(tmp_path / "a.edf"))
    assert (result["detector"], result["electrode"]) == ("screening", electrode)
    assert "only screened" in result["warnings"][0]
