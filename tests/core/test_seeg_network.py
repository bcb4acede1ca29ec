"""The workflow and its steps, run in this process."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from farfield._errors import InputError
from farfield.io._open import open_contacts
from farfield.simulation._demo import DEMO_HEAD, DEMO_PATCHES, demo_contacts
from farfield.simulation._files import write_contacts, write_edf
from farfield.simulation._seeg import Scene, displace, patch_map, simulate_seeg
from farfield_jobs._context import StoredFile
from farfield_jobs._local import run_locally

CONTACTS = demo_contacts().take(list(range(0, 96, 2)))
SCENE = Scene(duration_s=60, sfreq_hz=256, rate_hz=1)
TRUE = displace(CONTACTS.positions, SCENE, np.random.default_rng(0))
QUICK = {"grid_mm": 5, "markers": False}


def files(folder, samples):
    return {
        "recording": write_edf(folder / "seeg.edf", CONTACTS.names, samples, SCENE.sfreq_hz),
        "electrodes": write_contacts(folder / "contacts.tsv", CONTACTS),
    }


def analyse(folder, samples, **params):
    return run_locally("seeg-network", files(folder, samples), QUICK | params, folder=folder)


def simulate(*patches):
    return simulate_seeg(DEMO_HEAD, TRUE, patches, SCENE, seed=0).data


def miss_mm(source, patch):
    return np.linalg.norm(source["position_mm"] - patch.position * 1e3)


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return analyse(tmp_path_factory.mktemp("pair"), simulate(*DEMO_PATCHES), markers=True)


def test_leader_comes_first_although_its_follower_is_larger(pair):
    sources, (link,) = pair.result["sources"], pair.result["links"]
    for source, patch in zip(sources, DEMO_PATCHES, strict=True):
        assert miss_mm(source, patch) < source["confidence_radius_mm"] < 7
        assert source["reliability"] == "reliable"
    assert [link["source"], link["target"]] == [source["name"] for source in sources]
    assert link["lag_ms"] == pytest.approx(30, abs=5)
    assert pair.result["leader"] == link["source"]


def test_report_has_sources_markers_and_the_notice(pair):
    page = pair.artifacts["report.html"].read_text()
    for text in (pair.result["sources"][0]["name"], "Spike rate", "not a medical device"):
        assert text in page
    assert any("short for 48 components" in warning for warning in pair.result["warnings"])


def test_named_components_rerun_only_the_later_steps(pair, tmp_path):
    follower = pair.result["sources"][1]["name"]
    quiet = next(c for c in pair.steps["separation"].result["components"][::-1] if not c["chosen"])
    params = QUICK | {"components": [follower, quiet["name"]]}
    again = run_locally("seeg-network", pair.inputs | {"sources": pair}, params, folder=tmp_path)
    assert set(again.steps) == {"localization", "coherence"}
    assert again.result["steps"]["separation"] == pair.steps["separation"].id
    first, second = again.result["sources"]
    assert first["name"] == follower
    assert second["reliability"] != "reliable"


def test_sloreta_and_its_volume(pair, tmp_path):
    params = {"method": "sloreta", "grid_mm": 5}
    job = run_locally("localization", {"job": pair.steps["separation"]}, params, folder=tmp_path)
    for source in job.result["sources"]:
        assert min(miss_mm(source, p) for p in DEMO_PATCHES) < source["confidence_radius_mm"] < 20
        assert f"map-{source['name']}.nii.gz" in job.artifacts


def test_a_faint_leader_is_confirmed_by_its_followers_timing(tmp_path):
    faint = replace(DEMO_PATCHES[0], amplitude_sd=2.4)
    job = analyse(tmp_path, simulate(faint, DEMO_PATCHES[1]))
    first, _ = job.result["sources"]
    assert first["name"] in job.steps["separation"].result["candidates"]
    assert first["name"] == job.result["leader"] and first["probability"] >= 0.5
    assert miss_mm(first, faint) < 10


def test_weak_source_that_ica_alone_loses(tmp_path):
    patch = replace(DEMO_PATCHES[0], amplitude_sd=1.8)
    samples = simulate(patch)
    plain = analyse(tmp_path, samples, refine=False).result
    assert plain["sources"] == plain["candidates"] == []
    job = analyse(tmp_path, samples)
    weak = job.result["candidates"][0]
    assert job.result["sources"] == [] and weak["probability"] < 0.5
    assert miss_mm(weak, patch) < 10
    page = job.artifacts["report.html"].read_text()
    assert "No epileptic source found" in page and weak["judgement"] in page

    params = QUICK | {"components": [weak["name"]]}
    accepted = run_locally("seeg-network", job.inputs | {"sources": job}, params, folder=tmp_path)
    assert [one["name"] for one in accepted.result["sources"]] == [weak["name"]]
    assert weak["name"] not in [one["name"] for one in accepted.result["candidates"]]


@pytest.mark.parametrize(
    "params", [{"n_components": 16}, {"montage": "bipolar"}, {"montage": "average"}]
)
def test_reduced_and_rereferenced_maps_meet_the_same_lead_field(tmp_path, params):
    contacts, patch = demo_contacts(), replace(DEMO_PATCHES[0], amplitude_sd=8)
    samples = simulate_seeg(DEMO_HEAD, contacts.positions, [patch], SCENE, seed=0).data
    inputs = {
        "recording": write_edf(tmp_path / "seeg.edf", contacts.names, samples, SCENE.sfreq_hz),
        "electrodes": write_contacts(tmp_path / "contacts.tsv", contacts),
    }
    separation = run_locally("separation", inputs, params | {"max_iter": 5}, folder=tmp_path)
    job = run_locally("localization", {"sources": separation}, {"grid_mm": 5}, folder=tmp_path)
    first = job.result["sources"][0]
    assert miss_mm(first, patch) < min(first["confidence_radius_mm"], 5)
    assert first["gof"] > 0.85


def test_no_spikes_no_source(tmp_path):
    scene = replace(SCENE, rhythms=("mu", "alpha", "spindles", "slow_waves"), heartbeat=True)
    job = analyse(tmp_path, simulate_seeg(DEMO_HEAD, TRUE, [], scene, seed=0).data)
    assert job.result["sources"] == job.result["links"] == []
    assert "report.html" in job.artifacts


def test_fast_discharge_is_located(tmp_path):
    samples, times = simulate(), np.arange(60 * 256) / 256
    pattern = patch_map(DEMO_HEAD, TRUE, DEMO_PATCHES[0], np.random.default_rng(0))
    discharge = (np.abs(times - 45) < 5) * np.sin(2 * np.pi * (130 - times) * times)
    samples += 150e-6 * np.outer(pattern / np.abs(pattern).max(), discharge)
    assert miss_mm(analyse(tmp_path, samples).result["sources"][0], DEMO_PATCHES[0]) < 5


def test_separation_recovers_a_known_mixture_of_reduced_rank(tmp_path):
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(48, 5)) * 1e-5
    inputs = files(tmp_path, mixing @ rng.laplace(size=(5, 60 * 256)))
    del inputs["electrodes"]
    job = run_locally("separation", inputs, {"band_hz": None}, folder=tmp_path)
    assert (job.result["rank"], job.result["converged"]) == (5, True)
    stored = np.load(job.artifacts["decomposition.npz"])
    gain = np.sort(np.abs(stored["unmixing"] @ mixing), axis=1)
    assert (gain[:, -2] / gain[:, -1]).max() < 0.05
    assert not any(component["chosen"] for component in job.result["components"])
    ica = mne.preprocessing.read_ica(job.artifacts["decomposition-ica.fif"], verbose="error")
    assert ica.ch_names == job.result["channels"]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_components": 49}, "only 48 channels"),
        ({"components": ["IC49"]}, "IC1 to IC48"),
        ({"channels": ["A'1", "A'3", "A'5"]}, "at least 8 signals"),
        ({"stop_s": 0.5}, "longer|short"),
        ({"preset": "medina-villalon-2024"}, "anatomy"),
    ],
)
def test_impossible_parameters_are_refused_before_any_step(pair, tmp_path, params, message):
    with pytest.raises(InputError, match=message):
        run_locally("seeg-network", pair.inputs, params, folder=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["cache"]


def test_papers_preset_on_a_real_patients_anatomy(data, tmp_path):
    folder = data / "seeg-spikes"
    table = folder / "sub-la02_ses-presurgery_acq-seeg_space-fs_electrodes.tsv"
    inputs = {
        "recording": folder / "sample_seeg.edf",
        "electrodes": StoredFile(path=table, options={"frame": "scanner"}),
        "anatomy": folder / "la02_aparc+aseg.mgz",
    }
    params = QUICK | {"preset": "medina-villalon-2024", "source_space": "volume", "max_iter": 60}
    job = run_locally("seeg-network", inputs, params, folder=tmp_path)
    assert job.params["inverse"] == "sloreta"
    assert not any(c["refined"] for c in job.steps["separation"].result["components"])
    contacts = open_contacts(table, {}, tmp_path)
    spiking = contacts.positions[[contacts.names.index(f"L'{k}") for k in range(1, 6)]] * 1e3
    first = job.result["sources"][0]
    assert np.linalg.norm(spiking - first["position_mm"], axis=1).min() < 10
    assert first["label"]
