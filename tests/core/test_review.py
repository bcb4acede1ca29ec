"""What a reviewer is shown, and reruns with a choice of components."""

import base64
import gzip
from functools import partial

import nibabel
import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.signal import welch

from farfield._errors import InputError
from farfield.preprocessing._timeline import Timeline
from farfield.simulation._demo import demo_contacts
from farfield.simulation._files import write_contacts
from farfield_jobs._context import StoredFile, StoredJob
from farfield_jobs._local import run_locally
from farfield_jobs._review import _signals
from farfield_jobs._review._brain import brain
from farfield_jobs._review._chosen import choosing, chosen_by
from farfield_jobs._review._maps import source_map
from farfield_jobs._review._parts import Parts
from farfield_jobs._review._review import review
from tests.core import anatomy_files as heads
from tests.core import evoked_files, meg_files, scalp_files

MARK = np.array([-22.0, 1, -10])
"""The middle of a bright ball in the made-up T1, in the scanner's frame."""


def unpacked(answer):
    return nibabel.Nifti1Image.from_bytes(gzip.decompress(base64.b64decode(answer.nifti)))


def brightest_mm(image):
    values = image.get_fdata()
    return apply_affine(image.affine, np.argwhere(values >= 0.99 * values.max()).mean(axis=0))


def t1():
    """A noisy head that fills the whole volume, with a bright ball on the left."""
    places = apply_affine(heads.AFFINE, np.moveaxis(np.indices((64, 64, 64)), 0, -1))
    noise = np.random.default_rng(0).uniform(40, 60, (64, 64, 64))
    return (noise + 900 * (np.linalg.norm(places - MARK, axis=-1) < 32)).astype(np.float32)


def shown(folder, frame, anatomy=None):
    table = write_contacts(folder / "contacts.tsv", demo_contacts())
    inputs = {"electrodes": StoredFile(path=table, options={"frame": frame, "unit": "mm"})}
    if anatomy:
        inputs["anatomy"] = StoredFile(path=heads.saved(folder, anatomy))
    result = {"frame": frame, "sources": []}
    job = StoredJob(id="1", kind="seeg-network", params={}, inputs=inputs, result=result)
    return brain(Parts(job, folder))


@pytest.mark.parametrize("frame", ["scanner", "surface", "acpc", "head", "unknown"])
def test_only_mni_positions_get_the_template(tmp_path, frame):
    found = shown(tmp_path, frame)
    assert (found.frame, found.background) == (frame, "none")
    assert not unpacked(found).get_fdata().any()
    assert found.contacts[0].position_mm == (-20, -3, -20)


TALAIRACH = from_matvec(np.array([[1.1, 0, 0], [0, 1, 0.1], [0, -0.1, 1]]), [-6, -20, 15])


@pytest.mark.parametrize(
    ("frame", "expected"),
    [("surface", MARK - heads.C_RAS), ("mni", apply_affine(TALAIRACH, MARK))],
)
def test_a_subjects_mri_moves_into_the_frame_and_loses_its_face(tmp_path, frame, expected):
    files = heads.subject(tmp_path) | {"Jane Doe/mri/T1.mgz": heads.mgz(t1())}
    found = shown(tmp_path, frame, files)
    image = unpacked(found)
    assert found.background == "brain"
    assert brightest_mm(image) == pytest.approx(expected, abs=1.5)
    assert not image.get_fdata()[:20, -20:, :20].any()
    assert b"Jane" not in image.to_bytes()


def test_a_mirrored_voxel_order_keeps_left_on_the_left(tmp_path):
    mirrored = heads.AFFINE @ from_matvec(np.diag([-1, 1, 1]), [63, 0, 0])
    found = shown(tmp_path, "scanner", heads.nifti(t1()[::-1], mirrored))
    assert found.background == "head"
    assert brightest_mm(unpacked(found)) == pytest.approx(MARK, abs=1.5)


def test_a_damaged_t1_gives_way_to_the_segmentation(tmp_path):
    files = heads.subject(tmp_path) | {"Jane Doe/mri/T1.mgz": heads.mgz(t1())[:3000]}
    found = shown(tmp_path, "scanner", files)
    assert found.background == "segmentation"
    assert "The MRI cannot be shown" in found.warnings[-1]


def test_surfaces_alone_are_traced(tmp_path):
    found = shown(tmp_path, "surface", {"lh.white": heads.freesurfer("lh", tmp_path)})
    image = unpacked(found)
    across = apply_affine(image.affine, np.argwhere(image.get_fdata()))[:, 0]
    assert found.background == "surfaces"
    assert -72 < across.min() < -60 and across.max() < 4


def test_the_spectrum_is_welchs_and_keeps_a_narrow_peak():
    times = np.arange(512 * 60) / 512
    course = np.random.default_rng(0).normal(size=len(times)) + np.sin(2 * np.pi * 150 * times)
    found = _signals.spectrum(_signals.segments(course, Timeline.whole(len(times), 512)), 512)
    frequencies, power = welch(course, 512, nperseg=1024, noverlap=0)
    expected = np.interp(found.frequencies_hz, frequencies, 10 * np.log10(power / power.max()))
    assert found.power_db == pytest.approx(expected, abs=0.06)
    assert found.frequencies_hz[np.argmax(found.power_db)] == 150


def test_a_mean_spike_leaves_out_what_crosses_a_joint():
    timeline = Timeline(1000, np.array([0, 100]), np.array([0, 20_000, 40_000]))
    course = np.random.default_rng(0).normal(5, 2, 40_000)
    background, spikes = course.copy(), np.arange(950, 39_000, 1000)
    course[spikes] += 40
    wave = _signals.spike_wave(course, timeline, spikes, background)
    assert wave.n == len(spikes) - 1
    assert wave.start_ms + np.argmax(wave.mean) * wave.step_ms == pytest.approx(0, abs=1e-6)
    assert max(wave.mean) == pytest.approx(20, abs=0.7)


def again(job, names, folder):
    inputs = job.inputs | {"sources": job}
    return run_locally(job.kind, inputs, job.params | choosing(job.kind, names), folder=folder)


def cards_of(job, folder):
    return {card.name: card for card in review(Parts(job, folder / "cache")).components}


def names_of(job):
    return [source["name"] for source in job.result["sources"]]


def test_a_response_is_rejected_and_another_component_accepted(tmp_path):
    files = evoked_files.files(tmp_path, *evoked_files.simulate(evoked_files.LATE))
    params = {"exclude_shafts": ["A'", "B'", "C'"], "max_iter": 30, "grid_mm": 8}
    first = run_locally("seeg-evoked", files, params, folder=tmp_path)
    (source,) = first.result["sources"]
    wave = cards_of(first, tmp_path)[source["name"]].wave
    peak = np.abs(wave.mean).argmax()
    assert wave.start_ms + peak * wave.step_ms == pytest.approx(300, abs=15)
    assert abs(wave.mean[peak]) == pytest.approx(source["response"]["amplitude"] * 1e6, rel=0.02)
    fit = unpacked(source_map(Parts(first, tmp_path), source["name"]))
    assert np.linalg.norm(brightest_mm(fit) - source["position_mm"]) < 10

    second = again(first, ["IC25"], tmp_path)
    cards = cards_of(second, tmp_path)
    assert set(second.steps) == {"evoked", "localization"}
    assert names_of(second) == ["IC25"]
    assert "A reviewer accepted it" in " ".join(second.result["sources"][0]["reasons"])
    assert second.result["sources"][0]["reliability"] != "reliable"
    assert (cards[source["name"]].proposed, cards[source["name"]].chosen) == (True, False)
    assert (cards["IC25"].proposed, cards["IC25"].chosen) == (False, True)
    assert "No source is left" in again(first, [], tmp_path).artifacts["report.html"].read_text()


def test_both_meg_methods_sources_can_be_rejected(tmp_path):
    truth = meg_files.simulate(tmp_path, scenario="sim1", head="sphere")
    inputs = {"recording": truth.artifacts["recording.fif"]}
    first = run_locally("meg-network", inputs, {"n_components": 20, "grid_mm": 10}, folder=tmp_path)
    seen = review(Parts(first, tmp_path / "cache"))
    cards = {card.name: card for card in seen.components}
    for source in first.result["sources"]:
        weights = np.square(cards[source["name"]].map)
        across = weights @ [channel.disc[0] for channel in seen.channels]
        assert np.sign(across) == np.sign(source["position_mm"][0])
    assert len(seen.link_courses) == len(first.result["links"]) > 0

    kept = [name for name in names_of(first) if name != "VE1"]
    second = again(first, kept, tmp_path)
    assert not {"separation", "lcmv"} & set(second.steps)
    assert sorted(names_of(second)) == sorted(kept)
    assert "VE1" not in str(second.result["links"]) + str(second.result["sources"])
    assert names_of(again(first, [], tmp_path)) == []
    with pytest.raises(InputError, match="no component VE9"):
        again(first, ["VE9"], tmp_path)
    elsewhere = inputs | {"sources": first, "anatomy": heads.saved(tmp_path, heads.mgz())}
    with pytest.raises(InputError, match="'anatomy' differs"):
        run_locally("meg-network", elsewhere, folder=tmp_path)


def test_a_reviewer_overrules_the_scalp_verdict(tmp_path):
    made = scalp_files.scene(1.0)
    inputs = {"recording": made.edf(tmp_path / "a.edf"), "events": made.events(tmp_path / "e.csv")}
    first = run_locally("scalp-deep-source", inputs, folder=tmp_path)
    choose = partial(again, first, folder=tmp_path)
    assert first.result["detected"] and not choose(["source"]).result["overruled"]

    rejected = choose([])
    assert rejected.steps == {}
    assert [rejected.result[key] for key in ("detected", "electrode", "overruled")] == [
        False,
        None,
        True,
    ]
    assert rejected.result["p_value"] == first.result["p_value"]
    assert "A reviewer rejected the source" in rejected.artifacts["report.html"].read_text()

    other = choose(["jade-IC2"])
    (last,) = [t for t in first.result["trials"] if t["components"] and t["n_epochs"] == 30]
    assert other.result["electrode"] == last["components"][1]["electrode"]
    assert [name for name, card in cards_of(other, tmp_path).items() if card.chosen] == ["jade-IC2"]
    with pytest.raises(InputError, match="components are: source, jade-IC1"):
        choose(["IC7"])


def test_a_beamformers_candidates_are_not_shown_as_chosen():
    first, second = ({"name": name, "method": "lcmv"} for name in ("VE1", "VE2"))
    at_points = {"virtual_electrodes": [first, second], "sources": []}
    assert chosen_by("localization", {}, at_points) == ["VE1", "VE2"]
    at_peaks = at_points | {"sources": [first], "candidates": [second]}
    assert chosen_by("localization", {}, at_peaks) == ["VE1"]
