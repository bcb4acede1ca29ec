"""MNE objects, tables and local files as the library's inputs."""

import mne
import numpy as np
import pytest

import farfield
from farfield.io.anatomy._anatomy import open_anatomy
from farfield.io.recordings._recording import Segment
from farfield.simulation._demo import demo_contacts
from farfield.simulation._files import write_edf
from farfield.workflows._inputs import open_study, read_anatomy
from tests.core import anatomy_files
from tests.io import exports

CONTACTS = demo_contacts().take(list(range(24)))
PLACES = dict(zip(CONTACTS.names, CONTACTS.positions, strict=True))


def write_all(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def samples(raw):
    with open_study(raw) as study:
        recording = study.recording
        return recording.read(recording.names, 0, recording.duration_s), recording.events()


def test_a_cropped_raw_keeps_its_marks():
    rows = exports.counts()
    raw = exports.raw(rows)
    raw.set_annotations(mne.Annotations([3, 5], [1, 0], ["BAD_move", "onset"]))
    raw.info["bads"] = [raw.ch_names[1]]
    with open_study(raw.crop(2)) as study:
        recording = study.recording
    assert recording.bad_spans == (Segment(1, 2),)
    assert [event.onset_s for event in recording.events()] == [1, 3]
    assert [channel.name for channel in recording.channels if channel.bad] == raw.info["bads"]
    np.testing.assert_array_equal(samples(raw)[0], raw.get_data())


def test_only_the_default_types_of_an_edf_are_guessed(tmp_path):
    names = ["A1", "A2", "A3", "A4", "EKG"]
    data = np.random.default_rng(0).normal(0, 1e-5, (5, 512))
    raw = mne.io.read_raw_edf(write_edf(tmp_path / "a.edf", names, data, 256), verbose="error")
    for types, expected in (({}, "seeg"), ({"A2": "seeg"}, "eeg")):
        with open_study(raw.copy().set_channel_types(types)) as study:
            assert [c.type for c in study.recording.channels][::4] == [expected, "ecg"]


def test_side_files_are_found_beside_a_header(tmp_path):
    rows = exports.counts()
    write_all(tmp_path, exports.brainvision(rows, markers=[("Comment", "onset", 1, 1)]))
    write_all(tmp_path, exports.brainvision(2 * rows, stem="another"))
    values, events = samples(tmp_path / "clip.vhdr")
    np.testing.assert_allclose(values, rows * exports.STEP_V)
    assert len(events) == 1
    floats = (rows / 10).astype("<f4").tobytes("F")
    write_all(tmp_path, {"b.set": exports.eeglab(rows, data="b.fdt"), "b.fdt": floats})
    np.testing.assert_allclose(samples(tmp_path / "b.set")[0], values, rtol=1e-6)


@pytest.mark.parametrize("naming", ["neuromag", "bids"])
def test_the_parts_of_a_split_fif_are_found(tmp_path, naming):
    raw = exports.raw(exports.counts(seconds=60))
    options = {"split_size": 2**20 + 2**17, "split_naming": naming, "verbose": "error"}
    parts = raw.save(tmp_path / "a_ieeg.fif", **options)
    assert len(parts) > 1
    np.testing.assert_allclose(samples(parts[0])[0], raw.get_data(), rtol=1e-6)
    parts[-1].unlink()
    with pytest.raises(farfield.InputError, match="missing"):
        samples(parts[0])


def test_a_subjects_folder_is_read_like_its_zip(tmp_path):
    files = anatomy_files.subject(tmp_path)
    write_all(tmp_path, files)
    found = read_anatomy(tmp_path / "Jane Doe", tmp_path / "cache")
    zipped = open_anatomy(anatomy_files.saved(tmp_path, files), {}, tmp_path / "cache")
    assert found.meshes.keys() == zipped.meshes.keys() >= {"lh", "rh", "inner_skull"}
    np.testing.assert_array_equal(found.to_frame["mni"], zipped.to_frame["mni"])


@pytest.mark.parametrize(
    ("stated", "frame"), [("mni_tal", "mni"), ("mri", "surface"), ("unknown", "unknown")]
)
def test_a_montage_keeps_its_frame(stated, frame):
    contacts = farfield.read_contacts(mne.channels.make_dig_montage(PLACES, coord_frame=stated))
    assert (contacts.names, contacts.frame) == (CONTACTS.names, frame)
    np.testing.assert_allclose(contacts.positions, CONTACTS.positions)


def test_a_raws_montage_is_in_the_head_frame_unless_told():
    raw = exports.raw(exports.counts(24), CONTACTS.names)
    raw.set_montage(mne.channels.make_dig_montage(PLACES, coord_frame="head"))
    for frame in (None, "mni"):
        with open_study(raw, frame=frame, needs_contacts=True) as study:
            assert study.contacts.frame == (frame or "head")
            np.testing.assert_allclose(study.contacts.positions, CONTACTS.positions)


def test_a_mapping_has_no_frame_unless_told():
    contacts = farfield.read_contacts(PLACES | {"Z1": [np.nan] * 3})
    assert (contacts.names, contacts.frame, contacts.unit) == (CONTACTS.names, "unknown", "m")
    with pytest.raises(farfield.InputError, match="unit=mm is implausible"):
        farfield.read_contacts(PLACES, unit="mm")
    with pytest.raises(farfield.InputError, match="three numbers"):
        farfield.read_contacts({"A1": (1, 2)})
    with pytest.raises(farfield.InputError, match="in the frame unknown"):
        farfield.read_contacts(contacts, frame="mni")


def test_a_data_frame_has_its_names_in_a_column_or_the_index():
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame(CONTACTS.positions * 1e3, CONTACTS.names, list("xyz"))
    for given in (table, table.reset_index(names="name")):
        contacts = farfield.read_contacts(given, frame="mni")
        assert (contacts.names, contacts.frame) == (CONTACTS.names, "mni")
        np.testing.assert_allclose(contacts.positions, CONTACTS.positions)
