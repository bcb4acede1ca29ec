"""The MEG workflow, virtual electrodes, simulations and their scores."""

import mne
import numpy as np
import pytest

from farfield._errors import InputError
from farfield._sources import load_sources
from farfield.results._localization import LocalizationResult
from farfield.results._network import Link, MegSource
from farfield.simulation import _scores
from farfield.simulation._demo import demo_contacts
from farfield.simulation._files import write_contacts
from farfield.simulation._waveforms import spike_train
from farfield.workflows._meg_network import check_virtual_electrodes
from farfield.workflows._meg_ranking import agreed_leader, rank
from farfield_jobs._context import StoredFile
from farfield_jobs._local import run_locally
from tests.core.meg_files import CENTRE, errors_mm, helmet_file, save, simulate

FAST = {"n_components": 30, "grid_mm": 10, "max_iter": 100}


def analyse(simulation, folder, **params):
    inputs = {"recording": simulation.artifacts["recording.fif"]}
    return run_locally("meg-network", inputs, FAST | params, folder=folder)


def samples_of(simulation):
    return mne.io.read_raw_fif(simulation.artifacts["recording.fif"], verbose="error")


def test_sim2_on_the_real_array(data, tmp_path):
    simulation = simulate(tmp_path, data / "meg/exported4D_linux_raw.fif")
    job = analyse(simulation, tmp_path)
    sources = job.result["sources"]
    assert max(errors_mm(simulation.result, sources, "ica")) < 5
    assert max(errors_mm(simulation.result, sources, "lcmv")) < 10
    assert [source["found_by_both"] for source in sources] == [True] * 6
    assert errors_mm(simulation.result, sources[:1], "ica")[0] < 5
    method = {source["name"]: source["method"] for source in sources}
    assert all(method[link["source"]] == method[link["target"]] for link in job.result["links"])
    labels = {one["label"] for one in job.steps["separation"].result["components"]}
    assert {"heart", "eye"} <= labels
    page = job.artifacts["report.html"].read_text()
    assert all(part in page for part in ("kurtosis map", "links over time", "VE1"))
    assert len(load_sources(job.artifacts["sources.npz"]).chosen) == 3

    scored = run_locally("score", {"simulation": simulation, "sources": job}, folder=tmp_path)
    for score in scored.result["methods"]:
        assert (score["missed"], score["spurious"]) == ([], [])
        assert min(match["correlation"] for match in score["matches"]) > 0.7


def test_mixed_sensors_of_reduced_rank(data, tmp_path):
    simulation = simulate(
        tmp_path, data / "meg/test-ave.fif.gz", scenario="sim1", head="sphere", duration_s=30
    )
    raw = samples_of(simulation)
    scales = np.where(np.array(raw.get_channel_types()) == "grad", 100, 1)[:, None]
    scaled = raw.get_data() / scales
    kept = np.linalg.eigh(scaled @ scaled.T)[1][:, -70:]
    inputs = {
        "recording": save(tmp_path / "a_raw.fif", scales * kept @ (kept.T @ scaled), raw.info)
    }
    job = run_locally("meg-network", inputs, FAST, folder=tmp_path)
    assert job.steps["separation"].result["rank"] == 70
    for method in ("ica", "lcmv"):
        assert max(errors_mm(simulation.result, job.result["sources"], method)) < 5


def test_a_heart_and_blinks_alone_give_no_source(tmp_path):
    assert analyse(simulate(tmp_path, sources=[]), tmp_path).result["sources"] == []


def test_a_regular_focus_is_no_heart_and_survives_projectors(tmp_path):
    raw = samples_of(simulate(tmp_path, sources=[], head="sphere", artefacts=False)).load_data()
    place = np.array([[0.045, 0, 0.075]])
    space = mne.setup_volume_source_space(pos={"rr": place, "nn": place}, verbose="error")
    ball = mne.make_sphere_model(CENTRE + 0.003, None, verbose="error")
    forward = mne.make_forward_solution(raw.info, None, space, ball, verbose="error")
    train = spike_train(np.arange(1, 49, 0.9), np.ones(54), raw.n_times, 160)
    projectors = mne.compute_proj_raw(raw, n_mag=3, verbose="error")
    raw._data += 1.5e-7 * np.outer(forward["sol"]["data"][:, 1], train)
    raw.add_proj(projectors, verbose="error").apply_proj(verbose="error")
    inputs = {"recording": save(tmp_path / "regular_raw.fif", raw.get_data(), raw.info)}
    sources = run_locally("meg-network", inputs, FAST, folder=tmp_path).result["sources"]
    assert [source["method"] for source in sources] == ["ica", "lcmv"]
    for source in sources:
        assert np.linalg.norm(source["position_mm"] - place * 1e3) < 4


def test_an_ecg_names_the_heart_in_scalp_eeg(tmp_path):
    rng = np.random.default_rng(0)
    beats, spikes = (
        spike_train(np.linspace(1, 39, count), np.ones(count), 8000, 200) for count in (46, 40)
    )
    maps = rng.standard_normal((12, 2))
    eeg = 8 * maps @ [beats, spikes] + rng.standard_normal((12, 8000))
    info = mne.create_info([*(f"E{k}" for k in range(12)), "ECG"], 200, ["eeg"] * 12 + ["ecg"])
    inputs = {"recording": save(tmp_path / "a_raw.fif", 1e-5 * np.vstack([eeg, 50 * beats]), info)}
    components = run_locally("separation", inputs, folder=tmp_path).result["components"]
    labels = {one["label"]: one["n_spikes"] for one in components if one["label"] != "background"}
    assert labels == pytest.approx({"heart": 46, "spiking": 40}, abs=1)


def test_the_papers_settings_keep_the_kurtosis_peak(tmp_path):
    simulation = simulate(tmp_path, sources=[{}], head="sphere", artefacts=False)
    job = analyse(simulation, tmp_path, preset="coelli-2023")
    peak = job.steps["lcmv"].result["virtual_electrodes"][0]["position_mm"]
    assert peak == job.steps["lcmv"].result["sources"][0]["position_mm"]
    assert errors_mm(simulation.result, job.result["sources"], "lcmv")[0] < 15
    assert errors_mm(simulation.result, job.result["sources"], "ica")[0] < 8


def test_the_simulation_has_the_snr_and_timing_asked_for(tmp_path):
    plain = {"head": "sphere", "artefacts": False, "rate_hz": 2, "jitter_ms": 0}
    spiking = simulate(tmp_path, snr_db=-3, **plain)
    background = samples_of(simulate(tmp_path, snr_db=-60, **plain)).get_data()
    spikes = samples_of(spiking).get_data() - background
    assert 10 * np.log10(spikes.var(1).mean() / background.var(1).mean()) == pytest.approx(
        -3, abs=0.2
    )
    first, _, third = (np.array(one["spikes_s"]) for one in spiking.result["sources"])
    assert np.abs(third[:, None] - 0.03 - first).min(axis=1).max() < 2e-4
    assert len(third) / len(first) == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"sources": [{"position_mm": [0, 0, 200]}], "head": "sphere"}, "inside the skull"),
        ({"scenario": "seeg"}, "needs the input 'electrodes'"),
        ({"duration_s": 3600, "sfreq_hz": 5000}, "Lower duration_s"),
        ({"sources": [{}] * 4}, "position_mm"),
    ],
)
def test_an_impossible_simulation_is_refused(tmp_path, params, message):
    with pytest.raises(InputError, match=message):
        simulate(tmp_path, **params)


def test_virtual_electrodes_in_seeg(tmp_path):
    table = write_contacts(tmp_path / "contacts.tsv", demo_contacts())
    electrodes = StoredFile(path=table, options={"unit": "mm", "frame": "scanner"})
    params = {"duration_s": 40, "sfreq_hz": 256, "rate_hz": 1, "amplitude_sd": 8}
    simulation = run_locally("simulation", {"electrodes": electrodes}, params, folder=tmp_path)
    inputs = {"recording": simulation.artifacts["recording.fif"], "electrodes": electrodes}
    lcmv = {"method": "lcmv", "grid_mm": 6}
    found = run_locally("localization", inputs, lcmv, folder=tmp_path).result["sources"]
    assert max(errors_mm(simulation.result, found, "lcmv")) < 6

    points = [one["position_mm"] for one in simulation.result["sources"]]
    job = run_locally(
        "localization", inputs, lcmv | {"points_mm": points, "unmix": True}, folder=tmp_path
    )
    courses = load_sources(job.artifacts["sources.npz"]).courses
    alike = _scores.correlations(np.load(simulation.artifacts["truth.npz"])["courses"], courses)
    assert np.diag(alike).min() > max(0.6, alike[0, 1], alike[1, 0])
    assert [one["position_mm"] for one in job.result["virtual_electrodes"]] == points
    with pytest.raises(InputError, match="Point 1 of points_mm"):
        run_locally("localization", inputs, lcmv | {"points_mm": [[90, 90, 90]]}, folder=tmp_path)


def test_an_option_of_another_method_is_refused(tmp_path):
    inputs = {"recording": helmet_file(tmp_path / "a_raw.fif")}
    with pytest.raises(InputError, match="does not take points_mm"):
        run_locally("localization", inputs, {"points_mm": [[0, 0, 60]]}, folder=tmp_path)


def test_scores_of_known_reconstructions():
    rng = np.random.default_rng(0)
    true = rng.standard_normal((3, 20_000))
    assert _scores.quality_of_reconstruction(true, -2 * true) == pytest.approx(1)
    leaking = np.array([true[0], 0.6 * true[0] + 0.8 * true[1], true[2]])
    expected = 1 - np.hypot(0.6, 0.2)
    assert _scores.quality_of_reconstruction(true, leaking) == pytest.approx(expected, abs=0.02)
    peaks = [np.arange(1.0, 99), np.array([5.01])]
    assert _scores.cross_talk(leaking, np.arange(20_000) / 200, peaks) == pytest.approx(
        0.6, abs=0.03
    )
    places = np.array([[0, 0, 0], [0.05, 0, 0]])
    moved = places + np.array([[0.01, 0, 0], [0, 0, 0]])
    assert _scores.quality_of_localization(places, moved) == pytest.approx(1 - 0.01 * np.sqrt(2))
    found = leaking + 0.5 * rng.standard_normal(true.shape)
    precision = np.linalg.inv(np.corrcoef([*found, true[1]]))
    textbook = abs(precision[1, 3]) / np.sqrt(precision[1, 1] * precision[3, 3])
    assert _scores.partial_correlations(true, found)[1, 1] == pytest.approx(textbook)
    delayed = np.array([true[0], np.roll(true[0], 7), true[2]])
    assert _scores.link_courses(delayed, 200).mean(axis=1) == pytest.approx([1, 0, 0], abs=0.05)


def test_the_leader_comes_first_and_then_what_both_found():
    def source(name, twin=None, reliability="reliable"):
        return MegSource.model_construct(
            name=name, same_as=twin, reliability=reliability, out_strength=0, probability=0.9
        )

    sources = [
        source("IC1", reliability="unreliable"),
        source("IC2"),
        source("IC3", "VE1"),
        source("VE1", "IC3"),
        source("VE2"),
    ]
    links = [
        Link(source=a, target=b, strength=0.5, lag_ms=20, direction=1)
        for a, b in (("IC1", "IC2"), ("IC1", "IC3"), ("IC3", "IC2"), ("VE2", "VE1"))
    ]
    leader = agreed_leader(sources, ["IC3", "VE2"])
    assert [one.name for one in rank(sources, links, leader)] == ["VE2", "IC3", "VE1", "IC2", "IC1"]
    assert agreed_leader(sources, ["IC2", "VE2"]) is None
    assert [one.name for one in rank(sources, links, None)] == ["IC3", "VE1", "IC2", "VE2", "IC1"]


def test_a_merged_phase_cannot_be_kept_as_a_source():
    focus = MegSource.model_construct(name="VE1", components=["VE1", "VE3"])
    beamformed = LocalizationResult.model_construct(sources=[focus], candidates=[])
    check_virtual_electrodes(beamformed, ["VE1", "VE2"])
    with pytest.raises(InputError, match="VE3 is a phase of the spike of VE1"):
        check_virtual_electrodes(beamformed, ["VE1", "VE3"])
