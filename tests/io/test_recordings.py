import gzip
import struct
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import edfio
import h5py
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from farfield._errors import InputError, LimitError
from farfield.io.recordings._recording import Event, Segment
from farfield.io.recordings._samples import read_samples
from tests.io import exports
from tests.io.exports import NAMES, RATE, STEP_V, counts, edf, everything, zipped

ROWS = counts()


def test_a_subsecond_start_shifts_annotations_and_not_samples(shelf):
    recording = shelf.recording(edf(onsets=np.arange(8) + 0.25, notes=[(2.25, 0.5, b"a")]))
    assert recording.segments == (Segment(0, 8),)
    assert recording.events() == (Event(2, 0.5, "a"),)


def test_a_gap_in_a_file_marked_continuous_is_still_a_gap(shelf):
    assert len(shelf.recording(edf(onsets=[0, 1, 2, 3, 9, 10, 11, 12])).segments) == 2


def test_a_continuous_file_with_a_dead_clock_is_one_segment(shelf):
    assert shelf.recording(edf(onsets=[0] * 8)).segments == (Segment(0, 8),)


def test_a_clock_that_runs_backwards_is_refused(shelf):
    with pytest.raises(InputError, match="backwards at record 5"):
        shelf.recording(edf(onsets=[0, 1, 2, 3, 1, 2, 3, 4], kind="EDF+D"))


def test_a_truncated_file_is_read_only_on_request(shelf):
    half = edf()[:25_000]
    with pytest.raises(InputError, match="partial=true"):
        shelf.recording(half)
    assert_allclose(everything(shelf.recording(half, partial=True)), ROWS[:, : 4 * RATE] * STEP_V)


@pytest.mark.parametrize(
    "fault", [{"header_bytes": 256}, {"header_bytes": ""}, {"each": {"*": {"high": "3000,0"}}}]
)
def test_redundant_or_local_header_numbers_do_no_harm(shelf, fault):
    assert_allclose(everything(shelf.recording(edf(**fault))), ROWS * STEP_V)


def test_a_channel_in_another_unit_is_no_contact(shelf):
    assert shelf.recording(edf(each={"B1": {"unit": "%"}})).channels[5].type == "misc"


def test_corrections_rename_retype_rescale_and_mark(shelf):
    options = {"rename": {"B1": "C1"}, "types": {"B1": "ecg"}, "units": {"C1": "mV"}}
    recording = shelf.recording(edf(), **options, bad_channels=["a'02"])
    assert (recording.channels[5].name, recording.channels[5].type) == ("C1", "ecg")
    assert_allclose(everything(recording, ["C1"])[0], ROWS[5] * 1e-4)
    assert [channel.name for channel in recording.channels if channel.bad] == ["A'2"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bad_channels": ["Z9"]}, "no channel named 'Z9'"),
        ({"rename": {"B1": "B2"}}, "two channels"),
        ({"types": {"B1": "mag"}}, "no such coil"),
        ({"bad_spans": [{"start_s": 9, "stop_s": 10}]}, "outside"),
        ({"encoding": "rot13"}, "encoding"),
    ],
)
def test_impossible_corrections_are_refused(shelf, options, cause):
    with pytest.raises(InputError, match=cause):
        shelf.recording(edf(), **options)


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ((["B1", "Pulse"], 0, 1), "one sampling rate"),
        ((None, 2, 1), "empty"),
        ((None, 8, 9), "outside"),
        ((["B9"], 0, 1), "no channel named"),
    ],
)
def test_impossible_requests_for_samples_are_refused(shelf, asked, cause):
    with pytest.raises(InputError, match=cause):
        read_samples(shelf.recording(edf([*ROWS, np.arange(8)], [*NAMES, "Pulse"])), *asked)


def test_samples_are_capped_and_missing_ones_are_null(shelf, tmp_path, monkeypatch):
    rows = np.where(np.arange(8 * RATE) == 1, np.nan, ROWS)
    recording = shelf.recording(exports.fif(exports.raw(rows), tmp_path)["clip_raw.fif"])
    assert read_samples(recording, ["B1"], 0, 1).values[0][1] is None
    monkeypatch.setenv("FARFIELD_MAX_SAMPLE_VALUES", "1000")
    with pytest.raises(LimitError, match="FARFIELD_MAX_SAMPLE_VALUES"):
        read_samples(recording, None, 0, 1)


@pytest.mark.parametrize("bdf", [False, True])
def test_a_day_of_a_thousand_channels_is_inspected_without_reading_it(shelf, tmp_path, bdf):
    names = [f"S{k // 16} {k % 16 + 1}" for k in range(1024)]
    rows = np.tile(ROWS[:1, :RATE], (1024, 1))
    content, path = edf(rows, names, records=1, bdf=bdf, n_records=86400), tmp_path / "day"
    with path.open("wb") as file:
        file.write(content)
        file.truncate(256 * 1025 + 86400 * (len(content) - 256 * 1025))
    tracemalloc.start()
    summary = exports.UPLOADS["recording"].inspect(path, {}, shelf.cache, {})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    path.unlink()
    assert summary.duration_s == 86400 and len(summary.channels) == 1024 and peak < 30e6


def test_fif_times_count_from_the_first_sample_and_marks_are_kept(shelf, tmp_path):
    raw = exports.raw(ROWS).crop(1)
    marks = [(1, 0, "go"), (2, 1, "BAD_move"), (4, 0, "EDGE boundary")]
    raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)))
    raw.info["bads"] = ["B2"]
    recording = shelf.recording(exports.fif(raw, tmp_path)["clip_raw.fif"])
    assert recording.events()[0] == Event(1, 0, "go") and recording.first_sample == RATE
    assert recording.segments == (Segment(0, 4), Segment(4, 7))
    assert recording.bad_spans == (Segment(2, 3),) and recording.channels[6].bad
    assert_allclose(read_samples(recording, None, 0, 7).values, ROWS[:, RATE:] * STEP_V, rtol=1e-6)


def test_a_fif_header_loses_the_identity(shelf, tmp_path):
    raw = exports.raw(ROWS, types="eeg").set_eeg_reference(projection=True, verbose="error")
    raw.info["subject_info"] = {"last_name": "Ozanne"}
    raw.info["description"] = raw.info["experimenter"] = raw.info["projs"][0]["desc"] = "Ozanne"
    raw.set_meas_date(1e9)
    info = shelf.recording(exports.fif(raw, tmp_path)["clip_raw.fif"]).info
    mne.io.write_info(tmp_path / "info.fif", info)
    assert b"Ozanne" not in (tmp_path / "info.fif").read_bytes()
    assert info["meas_date"] is None and len(info["projs"]) == 1


def test_maxshield_data_is_read_with_a_warning(shelf, tmp_path):
    raw = exports.raw(ROWS, types="mag")
    with raw.info._unlock():
        raw.info["maxshield"] = True
    assert "MaxShield" in shelf.recording(exports.fif(raw, tmp_path)["clip_raw.fif"]).warnings[0]


def test_missing_parts_of_a_split_fif_are_named_and_never_sought_on_disk(shelf, tmp_path):
    parts = exports.fif(exports.raw(counts(seconds=40)), tmp_path, split_size=2**20 + 200_000)
    first, second, third = parts.values()
    # The other parts lie beside the stored file, under the names that it holds.
    assert shelf.recording(first, partial=True).duration_s < 20
    for content, cause in ((zipped({"a": first, "c": third}), "Part 2"), (second, "first part")):
        with pytest.raises(InputError, match=cause):
            shelf.recording(content)


@pytest.mark.parametrize("fault", ["cut", "size", "loop"])
def test_a_fif_with_unsound_tags_is_refused(shelf, tmp_path, fault):
    content = bytearray(exports.fif(exports.raw(ROWS), tmp_path)["clip_raw.fif"])
    if fault == "cut":
        del content[len(content) // 2 :]
    else:
        struct.pack_into(">i", content, *{"size": (44, 2**31 - 1), "loop": (48, 36)}[fault])
    with pytest.raises(InputError, match=r"truncated|damaged"):
        shelf.recording(bytes(content))


@pytest.mark.parametrize("vectorized", [False, True])
def test_brainvision_after_renaming_with_a_pause(shelf, vectorized):
    markers = [("New Segment", "", 1, 1), ("Stimulus", "S  1", 257, 1), ("New Segment", "", 513, 1)]
    files = exports.brainvision(ROWS, data_file="old.eeg", markers=markers, vectorized=vectorized)
    recording = shelf.recording(zipped(files | {"__MACOSX/._clip.vhdr": files["clip.vhdr"]}))
    assert_allclose(everything(recording), ROWS * STEP_V)
    assert recording.segments == (Segment(0, 2), Segment(2, 8))
    assert Event(1, 0, "S  1") in recording.events()


@pytest.mark.parametrize("nested", [False, True])
def test_eeglab_with_an_fdt_file_and_a_boundary(shelf, nested):
    events = [("go", 257.0), (7.0, 300.0), ("boundary", 512.5)]
    files = {
        "a.set": exports.eeglab(ROWS, events=events, nested=nested, data="../elsewhere/b.fdt"),
        "a.fdt": (ROWS / 10).astype("<f4").tobytes("F"),
    }
    recording = shelf.recording(zipped(files))
    assert_allclose(everything(recording), ROWS * STEP_V, rtol=1e-6)
    assert recording.events()[:2] == (Event(1, 0, "go"), Event(299 / RATE, 0, "7"))
    assert recording.segments == (Segment(0, 2), Segment(2, 8))
    with pytest.raises(InputError, match=r"\.fdt"):
        shelf.recording(files["a.set"])


def matlab_73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = value
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path.read_bytes()


def test_eeglab_in_hdf5_is_read_unless_it_links_to_other_files(shelf, tmp_path):
    fields = {"nbchan": [[10.0]], "pnts": [[8.0 * RATE]], "srate": [[float(RATE)]]}
    inside = matlab_73(tmp_path / "a.mat", **fields, data=ROWS.T / 10)
    assert_allclose(everything(shelf.recording(inside)), ROWS * STEP_V, rtol=1e-6)
    link = h5py.ExternalLink(str(tmp_path / "a.mat"), "data")
    with pytest.raises(InputError, match="other files"):
        shelf.recording(matlab_73(tmp_path / "b.mat", **fields, data=link))


def test_bids_sidecars_give_types_status_units_events_and_mains(shelf):
    channels = "name\ttype\tunits\tstatus\n" + "".join(
        f"{name}\tECOG\tmV\t{'bad' if name == 'B1' else 'good'}\n" for name in NAMES
    )
    files = {
        "task-a_ieeg.json": '{"PowerLineFrequency": 60}',
        "sub-1/ieeg/sub-1_task-a_run-1_ieeg.edf": edf(each={"B2": {"unit": ""}}),
        "sub-1/ieeg/sub-1_task-a_run-2_ieeg.edf": edf(records=4),
        "sub-1/ieeg/sub-1_task-a_channels.tsv": channels,
        "sub-1/ieeg/sub-1_task-a_run-1_events.tsv": "onset\tduration\ttrial_type\n2\t1\tsz\n",
        "sub-1/ieeg/sub-1_task-a_run-2_events.tsv": "onset\tduration\ttrial_type\n3\t1\tother\n",
    }
    with pytest.raises(InputError, match=r"2 recordings.*`entry`"):
        shelf.recording(zipped(files))
    recording = shelf.recording(zipped(files), entry="run-1")
    assert {channel.type for channel in recording.channels} == {"ecog"}
    assert [channel.name for channel in recording.channels if channel.bad] == ["B1"]
    assert_allclose(everything(recording, ["B1", "B2"]), ROWS[5:7] * [[1e-7], [1e-4]])
    assert (recording.events(), recording.mains_hz) == ((Event(2, 1, "sz"),), 60)


def test_a_name_in_a_zip_never_becomes_a_path(shelf, tmp_path):
    assert shelf.recording(zipped({"../../escape.edf": edf()})).duration_s == 8
    assert not list(tmp_path.rglob("escape*"))


def test_many_readers_can_unpack_one_zip_at_once(shelf):
    content = zipped(exports.brainvision(ROWS))
    shelf.put(content)
    with ThreadPoolExecutor(4) as pool:
        for recording in pool.map(shelf.recording, [content] * 4):
            assert_allclose(everything(recording), ROWS * STEP_V)


@pytest.mark.parametrize(
    ("variable", "content"),
    [
        ("ZIP_ENTRIES", zipped({f"{k}.txt": "x" for k in range(9)})),
        ("UNPACKED_BYTES", zipped({"a.edf": edf()})),
        ("UNPACKED_BYTES", gzip.compress(edf())),
        ("MATLAB_BYTES", exports.eeglab(ROWS)),
        ("CHANNELS", edf()),
    ],
    ids=["entries", "zip", "gzip", "matlab", "channels"],
)
def test_limits_are_set_by_the_environment(shelf, monkeypatch, variable, content):
    monkeypatch.setenv(f"FARFIELD_MAX_{variable}", "5")
    with pytest.raises(LimitError, match=f"FARFIELD_MAX_{variable}"):
        shelf.recording(content)


def test_a_zip_bomb_is_refused_before_it_is_unpacked(shelf):
    with pytest.raises(LimitError, match="COMPRESSION_RATIO"):
        shelf.recording(zipped({"a.edf": edf() + bytes(70 * 2**20)}))
    assert not shelf.cache.exists()


def test_a_file_that_edfio_wrote_is_read_back(shelf):
    signal = edfio.EdfSignal(ROWS[0] / 10, RATE, label="B1", physical_dimension="uV")
    content = edfio.Edf([signal], annotations=[edfio.EdfAnnotation(1.5, 2, "+3 dB")]).to_bytes()
    recording = shelf.recording(content)
    assert_allclose(everything(recording)[0], signal.data * 1e-6)
    assert recording.events() == (Event(1.5, 2, "+3 dB"),)
