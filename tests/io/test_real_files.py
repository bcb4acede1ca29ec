"""Every public file is read, and agrees with another reader, or is refused for a true reason."""

import csv

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from farfield._errors import InputError
from farfield.io.electrodes._matching import match_contacts
from tests.io.exports import edf, everything, zipped


def rows_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def packed(path):
    if path.suffix not in (".vhdr", ".set"):
        return path.read_bytes()
    return zipped({other.name: other.read_bytes() for other in path.parent.glob(f"{path.stem}.*")})


@pytest.mark.parametrize(
    "name",
    [
        *("seeg-spikes/sample_seeg.edf", "ecog-seizure/sample_ecog.edf", "edf/bdf_test.edf"),
        *("edf/bdfPlusC.bdf", "edf/test.bdf", "edf/edfPlusD.edf", "edf/test_utf8_annotations.edf"),
        *("edf/duplicate_channel_labels.edf", "eeg/MB0400FU.EDF", "eeg/chb01_01_sample.edf"),
        *("eeg/test_edf_overlapping_annotations.edf", "eeg/test_raw.set"),
        *("meg/exported4D_linux_raw.fif", "meg/test_ctf_comp_raw.fif"),
        "meg/sample_audvis_trunc_raw_sss.fif",
        "brainvision/sub-01_task-interictalsleep_run-01_ieeg.vhdr",
    ],
)
def test_recordings_agree_with_mne(shelf, data, name):
    recording = shelf.recording(packed(data / name))
    raw = mne.io.read_raw(data / name, verbose="error")
    rows = [row for row, channel in enumerate(recording.channels) if channel.type != "stim"]
    ours, theirs = everything(recording, [recording.names[row] for row in rows]), raw.get_data(rows)
    sizes = np.abs(theirs).max(1, keepdims=True) + 1e-300
    assert_allclose(ours / sizes, theirs / sizes, atol=1e-6)
    assert recording.sfreq_hz == pytest.approx(raw.info["sfreq"])
    onsets = np.array([event.onset_s for event in recording.events()])
    # MNE takes the onsets of Nihon Kohden's malformed lists for annotation text.
    for onset in [0, 1.14] if "MB0400FU" in name else raw.annotations.onset - raw.first_time:
        assert np.abs(onsets - onset).min() < 1e-4


def test_the_formats_own_files(shelf, data):
    expected = np.loadtxt(data / "edf/edfPlusC_data.txt", delimiter=",", skiprows=1)[:, 1:].T
    continuous = shelf.recording(packed(data / "edf/edfPlusC.edf"))
    assert_allclose(everything(continuous) * 1e6, expected, atol=1e-5)
    assert len(shelf.recording(packed(data / "edf/edfPlusD.edf")).segments) == 6
    assert len(shelf.recording(packed(data / "eeg/MB0400FU.EDF")).segments) == 1
    uneven = shelf.recording(packed(data / "edf/test_uneven_samp.edf"))
    assert [channel.sfreq_hz for channel in uneven.channels] == [100, 12.8]
    hypnogram = data / "edf/SC4001EC-Hypnogram.edf"
    with pytest.raises(InputError, match="as events"):
        shelf.recording(packed(hypnogram))
    onsets = [event.onset_s for event in shelf.events(packed(hypnogram), continuous)]
    assert onsets == list(mne.read_annotations(hypnogram).onset)


def test_triggers_agree_with_mne(shelf, data):
    for name in ("meg/exported4D_linux_raw.fif", "edf/test.bdf"):
        raw = mne.io.read_raw(data / name, verbose="error")
        mask = 0xFFFF if name.endswith("bdf") else None
        expected = mne.find_events(raw, mask=mask, shortest_event=1, verbose="error")
        events = shelf.recording(packed(data / name)).events()
        found = [(round(event.onset_s * raw.info["sfreq"]), int(event.label)) for event in events]
        assert found == [(sample - raw.first_samp, code) for sample, _, code in expected]


def test_evoked_conditions_are_segments_with_their_time_zero(shelf, data):
    recording = shelf.recording(packed(data / "meg/test-ave.fif.gz"))
    evoked = mne.read_evokeds(data / "meg/test-ave.fif.gz", 1, proj=False, verbose="error")
    condition = recording.conditions[1]
    span = condition.segment
    assert (condition.name, condition.n_averaged) == ("Right Auditory", evoked.nave)
    assert span.start_s - condition.zero_s == pytest.approx(evoked.times[0])
    assert_allclose(recording.read(recording.names, span.start_s, span.stop_s), evoked.data)
    assert [p["active"] for p in recording.info["projs"]] == [
        p["active"] for p in evoked.info["projs"]
    ]


def test_compensation_and_the_maxfilter_rank_survive(shelf, data):
    for name in ("test_ctf_comp_raw.fif", "sample_audvis_trunc_raw_sss.fif"):
        raw = mne.io.read_raw(data / "meg" / name, preload=True, verbose="error")
        info = shelf.recording(packed(data / "meg" / name)).info
        assert info.compensation_grade == raw.compensation_grade
        assert len(info["comps"]) == len(raw.info["comps"]) and info["subject_info"] is None
        ranks = [mne.compute_rank(raw, "info", info=i, verbose="error") for i in (info, raw.info)]
        assert ranks[0] == ranks[1]


def test_other_fif_files_are_no_recordings(shelf, data):
    others = [path for kind in ("bem", "trans", "cov") for path in data.glob(f"meg/*-{kind}.fif")]
    assert len(others) == 4
    for path in others:
        with pytest.raises(InputError, match="not recordings"):
            shelf.recording(packed(path))


def test_every_coordinate_table(shelf, data):
    paths = [path for path in data.rglob("*electrodes*.tsv") if path.parent.name != "voxels"]
    assert len(paths) >= 11
    for path in paths:
        scale = 1 if path.parent.name in ("oregon", "ecog-seizure") else 1e-3
        cells = {row["name"]: list(row.values())[1:4] for row in rows_of(path)}
        located = {n: np.array(c, float) for n, c in cells.items() if c[0] not in ("n/a", "0")}
        contacts = shelf.contacts(packed(path))
        assert list(contacts.names) == list(located), path.name
        assert_allclose(contacts.positions, np.array(list(located.values())) * scale)
    acute = shelf.contacts(packed(data / "electrodes/tvb/seeg_39.txt"))
    assert len(acute.names) == 103 and acute.shafts[0] == "G'"


def test_sidecars_state_the_frame_and_a_wrong_unit_is_overruled(shelf, data):
    def folder(name):
        return zipped(
            {path.name: path.read_bytes() for path in (data / "electrodes" / name).iterdir()}
        )

    hup = shelf.contacts(folder("hup"), entry="HUP060")
    assert (hup.frame, hup.unit) == ("mni", "mm") and "states the unit m" in hup.warnings[0]
    assert shelf.contacts(folder("oregon")).frame == "acpc"
    assert shelf.contacts(folder("utrecht")).frame == "unknown"
    scanner = shelf.contacts(folder("grenoble"), frame="scanner")
    assert scanner.positions[0, 0] == pytest.approx(-1.224935e-3)
    for content in (folder("voxels"), packed(next(data.glob("electrodes/voxels/*.tsv")))):
        with pytest.raises(InputError, match="voxel indices"):
            shelf.contacts(content)


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        ("electrodes/scalp/sample_mri_montage.elc", 1),
        ("electrodes/scalp/GSN-HydroCel-129.sfp", 0.01),
        ("eeg/test_chans.locs", None),
    ],
)
def test_scalp_positions_agree_with_mne(shelf, data, name, scale):
    montage = mne.channels.read_custom_montage(data / name, head_size=None if scale else 0.095)
    expected, contacts = montage.get_positions()["ch_pos"], shelf.contacts(packed(data / name))
    assert list(contacts.names) == list(expected)
    assert_allclose(contacts.positions, np.array(list(expected.values())) * (scale or 1), atol=1e-9)


@pytest.mark.parametrize("stem", ["oregon/*", "ds005670/*", "hup/*060*", "hup/*116*", "grenoble/*"])
def test_real_channel_names_find_every_located_contact(shelf, data, stem):
    names = [row["name"] for row in rows_of(next(data.glob(f"electrodes/{stem}channels.tsv")))]
    contacts = shelf.contacts(packed(next(data.glob(f"electrodes/{stem}electrodes.tsv"))))
    recording = shelf.recording(edf(np.zeros((len(names), 8)), names))
    matches = match_contacts(recording, contacts)
    assert sorted(row for (row,) in matches.rows.values()) == list(range(len(contacts.names)))
    guessed = {channel.name: channel.type for channel in recording.channels}
    assert {guessed[name] for name in matches.rows} == {"seeg"}
    assert {matches.types[name] for name in matches.rows} == {"seeg"}


def test_every_event_table(shelf, data):
    paths, recording = list(data.rglob("*events.tsv")), shelf.recording(edf())
    assert len(paths) == 4
    for path in paths:
        found = [(event.onset_s, event.label) for event in shelf.events(packed(path), recording)]
        assert found == [(float(row["onset"]), row["trial_type"]) for row in rows_of(path)]


def test_a_real_bids_recording_with_its_sidecars(shelf, data):
    files = {path.name: path.read_bytes() for path in (data / "brainvision").iterdir()}
    recording = shelf.recording(zipped(files))
    assert {channel.type for channel in recording.channels} == {"ecog"}
    assert recording.events()[0].label == "fr_PHR1-2" and recording.mains_hz == 50
