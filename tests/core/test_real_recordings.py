"""Epilepsy against normal brain, on a few real recordings. benchmarks/real has them all."""

import zipfile

import numpy as np
import pytest

from benchmarks.real.recordings import Normal, real_shapes
from farfield._sources import load_sources
from farfield_jobs._local import run_locally


def chosen(job):
    return [one for one in job.result["components"] if one["chosen"]]


@pytest.mark.parametrize("name", ["p007_wake", "p016_N2", "p017_N3", "p044_REM"])
def test_normal_seeg_has_no_source(data, tmp_path, name):
    assert not chosen(
        run_locally("separation", Normal.read(name).inputs(tmp_path), folder=tmp_path)
    )


def test_normal_scalp_eeg_has_no_source(data, tmp_path):
    with zipfile.ZipFile(tmp_path / "eeglab.zip", "w") as archive:
        for name in ("test_raw.set", "test_raw.fdt"):
            archive.write(data / "eeg" / name, name)
    for path in (tmp_path / "eeglab.zip", data / "eeg/test_edf_overlapping_annotations.edf"):
        job = run_locally("separation", {"recording": path}, folder=tmp_path)
        assert not chosen(job)
    assert "eye" in {one["label"] for one in job.result["components"]}


@pytest.mark.parametrize("donor", ["bonn-F030", "ripplelab_2-2", "neurovista"])
def test_real_spikes_in_real_background_are_the_one_source(data, tmp_path, donor):
    normal = Normal.read("p016_N2")
    samples, _, truth = normal.with_spikes(real_shapes()[donor], 6, 15, np.random.default_rng(0))
    job = run_locally("separation", normal.inputs(tmp_path, samples), folder=tmp_path)
    (found,) = chosen(job)
    spikes = load_sources(job.artifacts["sources.npz"]).spikes[found["name"]]
    assert 12 <= len(spikes) <= 18
    assert np.median([np.abs(truth[at - 10 : at + 10]).max() for at in spikes]) > 0.5


def test_a_simulation_on_a_real_background_with_the_real_clips_spikes(data, tmp_path):
    clip = {"recording": data / "seeg-spikes/sample_seeg.edf"}
    donor = run_locally(
        "separation", clip, {"channels": [f"L'{k}" for k in range(1, 9)]}, folder=tmp_path
    )
    normal = Normal.read("p016_N2")
    inputs = normal.inputs(tmp_path)
    params = {"background": "recording", "sources": [{}], "amplitude_sd": 8}
    made = run_locally("simulation", inputs | {"sources": donor}, params, folder=tmp_path)
    inputs["recording"] = made.artifacts["recording.fif"]
    job = run_locally("separation", inputs, folder=tmp_path)
    assert (job.result["channels"], job.result["duration_s"]) == (list(normal.channels), 60)
    times_s = load_sources(job.artifacts["sources.npz"]).spikes[chosen(job)[0]["name"]] / 200
    true_s = np.array(made.result["sources"][0]["spikes_s"])
    assert np.median(np.abs(true_s[:, None] - times_s).min(axis=1)) < 0.02
