"""DICOM scalp EEG, against its EDF twin and pydicom's own decoding."""

import edfio
import numpy as np
import pydicom
import pytest
from pydicom import uid

from farfield._errors import InputError
from farfield.io._open import open_recording
from farfield.io.dicom._datasets import read_dataset
from farfield.io.dicom._waveform_copy import bare_copy, encoded
from tests.io.dicom_files import (
    code,
    item,
    mr_series,
    save,
    scalp_eeg,
    twin_of,
    waveform_group,
    zipped,
)

NAMES = ["Fp1", "Cz", "O2"]
STORED = np.random.default_rng(0).integers(-900, 900, (3, 1000), dtype="<i2")


@pytest.fixture
def opened(tmp_path_factory):
    def open_one(dataset):
        folder = tmp_path_factory.mktemp("eeg")
        return open_recording(save([dataset], folder)[0], {}, folder / "cache")

    return open_one


def whole(recording, names=NAMES):
    return recording.read(names, 0, recording.duration_s)


@pytest.mark.parametrize(
    "syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian]
)
def test_the_samples_are_those_of_the_edf_twin(opened, syntax, tmp_path):
    signals = [
        edfio.EdfSignal(row / 7 + 40 * k, 250, label=name, physical_dimension="uV")
        for k, (name, row) in enumerate(zip(NAMES, STORED, strict=True))
    ]
    edfio.Edf(signals).write(tmp_path / "twin.edf")
    dataset = twin_of(edfio.read_edf(tmp_path / "twin.edf"))
    theirs = dataset.waveform_array(0).T * 1e-6
    dataset.file_meta.TransferSyntaxUID = syntax
    if not syntax.is_little_endian:
        group = dataset.WaveformSequence[0]
        group.WaveformData = np.frombuffer(group.WaveformData, "<i2").astype(">i2").tobytes()
    recording, edf = opened(dataset), open_recording(tmp_path / "twin.edf", {}, tmp_path / "cache")
    assert (recording.channels, recording.segments) == (edf.channels, edf.segments)
    assert whole(recording) == pytest.approx(whole(edf), abs=1e-12)
    assert whole(recording) == pytest.approx(theirs, abs=1e-15)


@pytest.mark.parametrize(("unit", "volts"), [("nV", 1e-9), ("mV", 1e-3), ("V", 1)])
def test_units_and_long_samples(opened, unit, volts):
    stored = STORED.astype("<i4") * 1000
    recording = opened(scalp_eeg(waveform_group(NAMES, stored, 250, 0.5, 7, unit)))
    assert whole(recording) == pytest.approx((stored * 0.5 + 7) * volts)


def test_channels_by_code_and_status(opened):
    group = waveform_group(NAMES, STORED, 250)
    first, second, third = group.ChannelDefinitionSequence
    del first.ChannelLabel, second.ChannelSensitivity
    first.ChannelSourceModifiersSequence = [
        code("109006", "DCM", "Differential signal"),
        code("7:1073", "MDC", "F7"),
    ]
    third.ChannelStatus = "DISCONNECTED"
    recording = opened(scalp_eeg(group))
    assert [(c.name, c.unit, c.bad) for c in recording.channels] == [
        ("Fp1-F7", "V", False),
        ("Cz", "uncalibrated", False),
        ("O2", "V", True),
    ]


def test_groups_are_other_channels_or_other_times(opened):
    def part(first, stop, offset_ms, step=0.1):
        stored = STORED[:, first:stop]
        return waveform_group(NAMES, stored, 250, step, MultiplexGroupTimeOffset=offset_ms)

    heart = waveform_group(["ECG"], STORED[:1], 100, 2, unit="mV", MultiplexGroupTimeOffset=0)
    brief = waveform_group(["EMG"], STORED[:1, :10], 100, MultiplexGroupTimeOffset=1000)
    groups = heart, part(500, 1000, 6000), part(0, 250, 1000), part(250, 500, 2000, 0.2), brief
    note = item(TemporalRangeType="POINT", ReferencedSamplePositions=251)
    note.ReferencedWaveformChannels = [2, 0]
    recording = opened(scalp_eeg(*groups, WaveformAnnotationSequence=[note]))
    assert [(s.start_s, s.stop_s) for s in recording.segments] == [(0, 2), (5, 7)]
    assert (recording.sfreq_hz, recording.names) == (250, ("ECG", *NAMES))
    assert "EMG" in recording.warnings[0]
    joined = np.hstack([STORED[:, 200:250] * 1e-7, STORED[:, 250:300] * 2e-7])
    assert recording.read(NAMES, 0.8, 1.2) == pytest.approx(joined)
    assert recording.read(NAMES, 5, 7) == pytest.approx(STORED[:, 500:] * 1e-7)
    assert recording.read(["ECG"], 5, 6) == pytest.approx(STORED[:1, 600:700] * 2e-3)
    assert recording.events()[0].onset_s == pytest.approx(6)


def annotated():
    def note(kind, text="pointe é", **times):
        return item(TemporalRangeType=kind, UnformattedTextValue=text, **times)

    coded = note("BEGIN", "", ReferencedTimeOffsets=3.5)
    coded.ConceptNameCodeSequence = [code("1", "99TEST", "Sleep")]
    notes = [
        note("MULTIPOINT", ReferencedSamplePositions=[1, 126], ReferencedWaveformChannels=[1, 0]),
        note("SEGMENT", "seizure", ReferencedTimeOffsets=[1, 2.5]),
        note("POINT", "eyes", ReferencedDateTime="20240506101503.25"),
        coded,
        item(UnformattedTextValue="about the whole recording"),
    ]
    return scalp_eeg(waveform_group(NAMES, STORED, 250), WaveformAnnotationSequence=notes)


def test_annotations_by_sample_offset_and_time_of_day(opened):
    assert [(e.onset_s, e.duration_s, e.label) for e in opened(annotated()).events()] == [
        (0, 0, "pointe é"),
        (0.5, 0, "pointe é"),
        (1, 1.5, "seizure"),
        (3.25, 0, "eyes"),
        (3.5, 0.5, "Sleep"),
    ]


def test_the_bare_copy_reads_the_same_and_holds_no_identity(opened, tmp_path):
    dataset = annotated()
    dataset.WaveformSequence[0].MultiplexGroupLabel = "Dupont"
    dataset.WaveformSequence[0].private_block(0x11, "Maker", create=True).add_new(1, "LO", "Dupont")
    content = encoded(bare_copy(read_dataset(save([dataset], tmp_path)[0])))
    for text in ("Dupont", "H-4711", "1971", "20240506", dataset.SOPInstanceUID):
        assert text.encode() not in content
    (path := tmp_path / "copy").write_bytes(content)
    copy = open_recording(path, {}, tmp_path / "cache")
    assert copy.events() == opened(dataset).events()
    assert whole(copy) == pytest.approx(STORED * 1e-7)
    assert np.array_equal(pydicom.dcmread(path).waveform_array(0), dataset.waveform_array(0))


def test_a_zipped_export_is_read_and_an_image_is_refused(opened, tmp_path):
    (image,) = mr_series(np.ones((8, 8, 1)), np.eye(4))
    path = zipped([image, annotated()], tmp_path / "export.zip")
    assert whole(open_recording(path, {}, tmp_path / "cache")) == pytest.approx(STORED * 1e-7)
    with pytest.raises(InputError, match="uploaded as an anatomy"):
        opened(image)


@pytest.mark.parametrize("share", [0.05, 0.2, 0.6, 0.999])
def test_a_truncated_object_is_refused(share, tmp_path):
    (path,) = save([annotated()], tmp_path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=r"truncated|damaged|not a scalp EEG"):
        open_recording(path, {}, tmp_path / "cache")
