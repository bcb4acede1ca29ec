from dataclasses import replace

import mne
import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.spiking_courses import background
from farfield._errors import InputError
from farfield._sources import Sources, save_sources
from farfield.comparison._agreement import link_distance, spike_snr_db
from farfield.comparison._clocks import Clock, align_triggers
from farfield.comparison._shared import share_samples
from farfield.preprocessing._timeline import Timeline
from farfield.simulation._files import write_edf
from farfield_jobs._context import StoredFile, StoredJob
from farfield_jobs._local import run_locally
from tests.core import anatomy_files
from tests.core.simultaneous_files import CONTACTS, DRIFT_PPM, OFFSET_S, write_simultaneous

BEST = {"S0": "A1-A2", "S1": "B3-B4", "S2": "C5-C6"}
MIDDLES = np.array([(CONTACTS[pair[:2]] + CONTACTS[pair[3:]]) / 2 for pair in BEST.values()])
POSITIONS = np.vstack([MIDDLES + np.diag([3, 4, 5]), [0, 0, 0]])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write_simultaneous(tmp_path_factory.mktemp("simultaneous"))


@pytest.fixture
def compare(files, tmp_path):
    """Compare the three true sources, in noise, and a fourth that is noise alone."""

    def run(params=None, frames=("surface", "surface"), positions=POSITIONS, n=4, **inputs):
        courses = 0.5 * background(np.random.default_rng(1), 4, files.truth.shape[1], 256)
        courses[:3] += files.truth
        names, path = tuple(f"S{k}" for k in range(4)), tmp_path / "sources.npz"
        timeline = Timeline.whole(courses.shape[1], 256)
        save_sources(path, Sources(names, 1e-9 * courses, timeline, names[:n]))
        located = [{"name": f"S{k}", "position_mm": list(at)} for k, at in enumerate(positions)]
        job = StoredJob(
            id="1",
            kind="meg-network",
            params={},
            inputs={"recording": StoredFile(path=files.meg)},
            result={"frame": frames[0], "sources": located},
            artifacts={"sources.npz": path},
        )
        electrodes = StoredFile(path=files.electrodes, options={"unit": "mm", "frame": frames[1]})
        given = {"sources": job, "recording": files.seeg, "electrodes": electrodes, **inputs}
        return run_locally("comparison", given, params, folder=tmp_path)

    return run


def by_name(result, field):
    return {one["name"]: one[field] for one in result["sources"] if one["significant"]}


def test_sources_and_links_are_matched_across_clocks_and_rates(compare):
    job = compare()
    result, clock = job.result, job.result["alignment"]
    assert (clock["by"], clock["n_triggers"]) == ("triggers", 16)
    assert clock["offset_s"] == pytest.approx(OFFSET_S, abs=0.002)
    assert clock["drift_ppm"] == pytest.approx(DRIFT_PPM, abs=60)
    assert result["channels"][:3] == ["A1-A2", "A3-A4", "A5-A6"]
    assert by_name(result, "channel") == BEST
    assert by_name(result, "distance_mm") == pytest.approx({"S0": 3, "S1": 4, "S2": 5})
    noise, true = result["sources"][3], result["sources"][:3]
    assert min(one["correlation"] for one in true) > 0.8 > result["threshold"]
    assert min(one["snr_db"] for one in true) > 2 > abs(noise["snr_db"])
    assert result["best_sensor"]["snr_db"] > 3
    links = {tuple(one["sources"]): one for one in result["links"][:3]}
    for (a, b), distance in {("S0", "S1"): 3.5, ("S0", "S2"): 4, ("S1", "S2"): 4.5}.items():
        assert links[a, b]["channels"] == [BEST[a], BEST[b]]
        assert links[a, b]["distance_mm"] == pytest.approx(distance)
        assert links[a, b]["significant"]
    with np.load(job.artifacts["correlations.npz"]) as stored:
        plain = np.corrcoef(stored["link_courses"][0])[0, 1]
    assert result["links"][0]["correlation"] == pytest.approx(plain, abs=1e-5)
    page = job.artifacts["report.html"].read_text()
    assert "matches 3 of 4 sources" in page
    assert "Dupont" not in page + str(result)


def test_a_given_offset_is_used_and_a_wrong_one_matches_nothing(compare):
    right = {"offset_s": OFFSET_S, "drift_ppm": DRIFT_PPM, "spike_channels": ["C5-C6"]}
    result = compare(right, n=1).result
    assert (by_name(result, "channel"), result["spike_channels"]) == ({"S0": "A1-A2"}, ["C5-C6"])
    assert by_name(compare({"offset_s": -OFFSET_S}, n=1).result, "channel") == {}


def test_an_anatomy_links_the_frames_and_keeps_grey_matter(compare, tmp_path):
    to_surface = mne.transforms.rotation(0.2, 0, 0.1) @ mne.transforms.translation(0, 0.01, -0.04)
    mne.write_trans(tmp_path / "a-trans.fif", mne.Transform("head", "mri", to_surface))
    parts = {"mri/aparc+aseg.mgz": anatomy_files.mgz()}
    parts["a-trans.fif"] = (tmp_path / "a-trans.fif").read_bytes()
    in_head = 1e3 * mne.transforms.apply_trans(np.linalg.inv(to_surface), POSITIONS / 1e3)
    anatomy = anatomy_files.saved(tmp_path, parts)
    result = compare(None, ("head", "surface"), in_head, 2, anatomy=anatomy).result
    assert by_name(result, "distance_mm") == pytest.approx({"S0": 3, "S1": 4}, abs=0.01)
    assert not any(name.startswith("C") for name in result["channels"])
    assert {"name": "C5", "reason": "not in grey matter"} in result["left_out"]


@pytest.mark.parametrize(
    ("frames", "positions", "why"),
    [
        (("head", "mni"), POSITIONS, "-trans.fif"),
        (("unknown", "unknown"), POSITIONS, "frame is unknown"),
        (("mni", "mni"), [], "no positions"),
    ],
)
def test_no_distance_is_given_across_frames(compare, frames, positions, why):
    result = compare(None, frames, positions, 2).result
    assert by_name(result, "distance_mm") == {"S0": None, "S1": None}
    assert (result["frame"], result["links"][0]["distance_mm"]) == (None, None)
    assert any(why in warning for warning in result["warnings"])


def test_no_sources_and_a_bipolar_file_without_spikes_are_answered(compare, tmp_path):
    names = [f"A{k}-A{k + 1}" for k in range(1, 6)]
    data = 3e-5 * background(np.random.default_rng(0), 5, 30 * 200, 200)
    seeg = write_edf(tmp_path / "bipolar.edf", names, data, 200)
    result = compare({"offset_s": 0}, n=0, recording=seeg).result
    assert (result["sources"], result["n_spikes"], result["channels"]) == ([], 0, names[::2])
    with pytest.raises(InputError, match=r"0 in the SEEG\. Give offset_s"):
        compare(recording=seeg)


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"offset_s": 500}, "share 0.0 s"),
        ({"drift_ppm": 5}, "goes with offset_s"),
        ({"spike_channels": ["A2-A3"]}, "compared are A1-A2"),
    ],
)
def test_impossible_parameters_name_their_cause(compare, params, cause):
    with pytest.raises((InputError, ValidationError), match=cause):
        compare(params)


@pytest.mark.parametrize("seed", range(12))
def test_triggers_align_despite_drift_misses_strays_and_partial_overlap(seed):
    rng = np.random.default_rng(seed)
    sent = np.cumsum(rng.uniform(0.5, 4, rng.integers(30, 600)))
    true = Clock(rng.uniform(-500, 500), rng.uniform(-5e-4, 5e-4))
    first = sent[rng.random(len(sent)) < 0.85][: 2 * len(sent) // 3]
    second = true(sent[rng.random(len(sent)) < 0.85][len(sent) // 5 :])
    second = np.r_[second, rng.uniform(second[0], second[-1], 5)]
    fit = align_triggers(np.round(first, 3), np.round(second * 512) / 512, 0.005)
    np.testing.assert_allclose(fit.clock(first), true(first), atol=0.003)


def test_triggers_that_leave_doubt_are_refused():
    even, rng = np.arange(100.0), np.random.default_rng(0)
    fit = align_triggers(even, even + 2.5, 0.005)
    assert (fit.clock.offset_s, fit.regular) == (pytest.approx(2.5), True)
    for other in (even[1:], even[40:60], np.delete(even, 50)):
        with pytest.raises(InputError, match="more than one way"):
            align_triggers(even, other + 2.5, 0.005)
    for n in (*range(3, 40), 300):
        with pytest.raises(InputError, match="same intervals"):
            align_triggers(*rng.uniform(0.5, 2, (2, n)).cumsum(axis=1), 0.008)


def test_shared_samples_follow_the_clock_and_both_recordings_gaps():
    ours = Timeline(200, np.array([0, 12.0]), np.array([0, 2000, 4000]))
    theirs = replace(ours, sfreq_hz=250, starts_s=np.array([5, 19.0]))
    clock, samples = Clock(3.0013, 4e-4), np.arange(4000)
    wave = np.sin(60 * theirs.times(samples))[None]
    shared = share_samples(ours.times(samples)[None], ours, wave, theirs, clock)
    assert shared.timeline.starts_s == pytest.approx([2, 16], abs=0.01)
    np.testing.assert_allclose(shared.timeline.times(samples[:2500]), shared.sources[0, :2500])
    error = np.abs(shared.channels - np.sin(60 * clock(shared.sources)))
    assert np.quantile(error, 0.99) < 1e-3


def test_snr_and_link_distance_have_their_closed_forms():
    course = (-1.0) ** np.arange(1000)
    course[490:510] *= 10
    snr_db = spike_snr_db(np.array([course, 0 * course]), Timeline.whole(1000, 100), np.r_[5, 500])
    np.testing.assert_allclose(snr_db, [20, np.nan])
    ours, theirs = np.array([[0, 0, 0], [10, 0, 0]]), np.array([[10, 1, 0], [0, 0, 5]])
    assert link_distance(ours, theirs) == 3
