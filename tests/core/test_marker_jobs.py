import csv

import edfio
import numpy as np
import pytest

from benchmarks.spiking_courses import background, spike_train
from farfield._errors import InputError
from farfield.simulation._demo import demo_contacts
from farfield.simulation._files import write_contacts, write_edf
from farfield_jobs._local import run_locally

SFREQ = 256
SPIKES_S = np.arange(2.0, 19, 1.5)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Three shafts. A'2 spikes, and B'1 discharges at 60 Hz from 25 s."""
    folder = tmp_path_factory.mktemp("patient")
    contacts = demo_contacts().take([*range(4), *range(12, 16), *range(48, 52)])
    data = background(np.random.default_rng(0), 12, 40 * SFREQ, SFREQ)
    data[1] += spike_train(SPIKES_S, np.full(len(SPIKES_S), 15), 40 * SFREQ, SFREQ, 0.007)
    data[4, 25 * SFREQ :] += 4 * np.sin(2 * np.pi * 60 * np.arange(15 * SFREQ) / SFREQ)
    path = write_edf(folder / "r.edf", contacts.names, 50e-6 * data, SFREQ)
    edf = edfio.read_edf(path, lazy_load_data=False)
    edf.add_annotations([edfio.EdfAnnotation(26, None, "Seizure of Jane Roe")])
    edf.write(path)
    return {"recording": path, "electrodes": write_contacts(folder / "e.tsv", contacts)}


@pytest.fixture(scope="module")
def jobs(files):
    folder = files["recording"].parent
    return {
        "job": run_locally("seeg-network", files, {"markers": False}, folder=folder),
        "spikes": run_locally("spikes", {"recording": files["recording"]}, folder=folder),
        "epileptogenicity": run_locally("epileptogenicity", files, folder=folder),
    }


def test_spikes_are_counted_and_timed(jobs):
    first, second = jobs["spikes"].result["channels"][:2]
    assert (first["name"], first["rate_per_min"], first["position_mm"]) == ("A'2", 18, None)
    assert first["times_s"] == pytest.approx(SPIKES_S, abs=0.01)
    assert second["n_spikes"] <= 1
    with jobs["spikes"].artifacts["events.tsv"].open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["channel"] == "A'2"]
    assert [float(row["onset"]) for row in rows] == first["times_s"]


def test_spikes_of_sources(jobs, tmp_path):
    result = run_locally("spikes", {"sources": jobs["job"]}, folder=tmp_path).result
    times_s = np.array(result["channels"][0]["times_s"])
    assert np.abs(times_s[:, None] - SPIKES_S).min(axis=0).max() < 0.02


def test_the_index_sits_between_the_contacts_of_its_pair(jobs):
    job = jobs["epileptogenicity"]
    first, second = job.result["channels"][:2]
    assert (first["name"], first["ei"], second["ei"]) == ("B'1-B'2", 1, 0)
    middle_mm = demo_contacts().positions[12:14].mean(axis=0) * 1000
    assert first["position_mm"] == pytest.approx(middle_mm, abs=0.01)
    assert job.result["onset_s"] == pytest.approx(25, abs=0.5)
    assert (job.result["onset_from"], job.result["marked_onset_s"]) == ("annotation", 26)
    assert "Jane Roe" not in str(job.result) + job.artifacts["report.html"].read_text()


def test_the_report_draws_both_markers(jobs, tmp_path):
    job = run_locally("report", jobs, folder=tmp_path)
    assert job.result == {"markers": ["spikes", "epileptogenicity"], "warnings": []}
    page = job.artifacts["report.html"].read_text()
    assert 'alt="Spike rate on the contacts"' in page
    assert 'alt="Epileptogenicity Index on the contacts"' in page
    with pytest.raises(InputError, match="must be a job of kind spikes"):
        run_locally("report", jobs | {"spikes": jobs["epileptogenicity"]}, folder=tmp_path)


@pytest.mark.parametrize(
    ("kind", "params", "cause"),
    [
        ("epileptogenicity", {"onset_s": 400}, "between 3 and 40 s"),
        ("epileptogenicity", {"stop_s": 4}, "needs 6 s"),
        ("epileptogenicity", {"resample_hz": 40}, "too low"),
        ("spikes", {"band_hz": [1, 8]}, "Widen band_hz"),
        ("spikes", {"stop_s": 1.5}, "needs 2 s"),
        ("spikes", {"components": ["IC1"]}, "use 'channels'"),
    ],
)
def test_the_impossible_is_refused(files, tmp_path, kind, params, cause):
    with pytest.raises(InputError, match=cause):
        run_locally(kind, files, params, folder=tmp_path)


def test_the_real_seizure_starts_in_one_corner_of_the_grid(data, tmp_path):
    folder = data / "ecog-seizure"
    inputs = {
        "recording": folder / "sample_ecog.edf",
        "electrodes": folder / "sample_ecog_electrodes.tsv",
    }
    result = run_locally("epileptogenicity", inputs, folder=tmp_path).result
    # The traces flatten at 6.4 s on these contacts (model-labelled from a plot).
    corner = {f"C{number}" for number in (33, 34, 41, 42, 49, 50, 51, 57, 58, 59, 60)}
    assert result["onset_s"] == pytest.approx(6.4, abs=0.6)
    assert all(set(channel["recorded"]) <= corner for channel in result["channels"][:4])
    assert next(c for c in result["channels"] if c["name"] == "C8-C9")["position_mm"] is None


def test_the_real_spikes_are_on_one_shaft_and_no_seizure(data, tmp_path):
    inputs = {"recording": data / "seeg-spikes/sample_seeg.edf"}
    channels = run_locally("spikes", inputs, folder=tmp_path).result["channels"]
    assert {channel["name"] for channel in channels[:5]} == {f"L'{n}" for n in range(1, 6)}
    job = run_locally("epileptogenicity", inputs, folder=tmp_path)
    assert not job.result["detected"]
    assert not any(channel["ei"] for channel in job.result["channels"])
    assert "No seizure" in job.artifacts["report.html"].read_text()
