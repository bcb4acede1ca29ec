"""A copy of a DICOM EEG that holds only what is needed to read it: no name, date or UID."""

import io
from collections.abc import Iterator, Sequence

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid
from pydicom.valuerep import DT, DSfloat

from farfield._errors import InputError
from farfield.io import _limits
from farfield.io.dicom._datasets import first_item, number_of, values_of

EEG_CLASSES = (
    uid.RoutineScalpElectroencephalogramWaveformStorage,
    uid.SleepElectroencephalogramWaveformStorage,
)
_KEPT = {
    *("MultiplexGroupTimeOffset", "NumberOfWaveformChannels", "NumberOfWaveformSamples"),
    *("SamplingFrequency", "WaveformBitsAllocated", "WaveformSampleInterpretation"),
    *("WaveformData", "PowerlineFrequency", "ChannelDefinitionSequence", "ChannelLabel"),
    *("ChannelStatus", "ChannelSourceSequence", "ChannelSourceModifiersSequence"),
    *("ChannelSensitivity", "ChannelSensitivityUnitsSequence", "ChannelBaseline"),
    *("ChannelSensitivityCorrectionFactor", "CodeValue", "CodingSchemeDesignator", "CodeMeaning"),
}


def bare_copy(dataset: Dataset) -> Dataset:
    """Copy a DICOM EEG without its identity.

    Each annotation becomes one `SEGMENT`, in seconds from the first sample of any group.
    """
    if dataset.get("SOPClassUID") not in EEG_CLASSES:
        raise InputError(
            "This DICOM object is not a scalp EEG waveform. An MR series is uploaded as an anatomy."
        )
    groups = [_kept(group) for group in dataset.get("WaveformSequence") or ()]
    if not groups or not all(group.get("WaveformData") for group in groups):
        raise InputError("The DICOM EEG is truncated, or holds no samples. Export it again.")
    if not dataset.file_meta.TransferSyntaxUID.is_little_endian:
        for group in groups:
            if group.WaveformBitsAllocated > 8:
                group.WaveformData = np.frombuffer(group.WaveformData, "u2").byteswap().tobytes()
    copy = Dataset()
    copy.SpecificCharacterSet = "ISO_IR 192"
    copy.SOPClassUID = dataset.SOPClassUID
    copy.WaveformSequence = groups
    copy.WaveformAnnotationSequence = list(_annotations(dataset))
    return copy


def encoded(copy: Dataset) -> bytes:
    """Encode a bare copy as the bytes of a DICOM file."""
    copy.preamble, copy.file_meta = bytes(128), FileMetaDataset()
    copy.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    copy.save_as(file := io.BytesIO())
    return file.getvalue()


def start_s(group: Dataset) -> float:
    """Return a multiplex group's time offset in seconds."""
    return number_of(group, "MultiplexGroupTimeOffset", 0) / 1e3


def _kept(item: Dataset) -> Dataset:
    copy = Dataset()
    for keyword in _KEPT.intersection(item.dir()):
        element = item[keyword]
        if element.VR == "SQ":
            copy.add_new(element.tag, "SQ", [_kept(each) for each in element.value])
        else:
            copy.add_new(element.tag, "OW" if "OW" in element.VR else element.VR, element.value)
    return copy


def _annotations(dataset: Dataset) -> Iterator[Dataset]:
    groups, count = dataset.WaveformSequence, 0
    origin = min(map(start_s, groups))
    end = max(start_s(g) + g.NumberOfWaveformSamples / g.SamplingFrequency for g in groups)
    for item in dataset.get("WaveformAnnotationSequence") or ():
        times = [time - origin for time in _times(item, dataset, origin)]
        for span in _spans(item.get("TemporalRangeType"), times, end - origin):
            _limits.EVENTS.check(count := count + 1, "The file has at least")
            note = Dataset()
            note.UnformattedTextValue = _label(item)
            note.TemporalRangeType = "SEGMENT"
            note.ReferencedTimeOffsets = [DSfloat(time, auto_format=True) for time in span]
            yield note


def _label(item: Dataset) -> str:
    concepts = (first_item(item, key) for key in ("ConceptCodeSequence", "ConceptNameCodeSequence"))
    texts = (item.get("UnformattedTextValue"), *(code.get("CodeMeaning") for code in concepts))
    return str(next(filter(None, texts), ""))


def _times(item: Dataset, dataset: Dataset, origin: float) -> list[float]:
    """Return an annotation's times in seconds, on the clock of the groups' offsets.

    A note on the whole recording has none.
    """
    if positions := values_of(item, "ReferencedSamplePositions"):
        number = int(number_of(item, "ReferencedWaveformChannels", 1))
        group = dataset.WaveformSequence[max(number, 1) - 1]
        return [start_s(group) + (position - 1) / group.SamplingFrequency for position in positions]
    if moments := values_of(item, "ReferencedDateTime"):
        if not dataset.get("AcquisitionDateTime"):
            raise InputError(
                "The DICOM EEG has annotations by time of day, and no Acquisition DateTime to "
                "count them from. Export it again with that attribute."
            )
        return [_seconds_between(DT(dataset.AcquisitionDateTime), DT(each)) for each in moments]
    return [origin + float(offset) for offset in values_of(item, "ReferencedTimeOffsets")]


def _seconds_between(start: DT, stop: DT) -> float:
    if start.tzinfo and stop.tzinfo:
        return (stop - start).total_seconds()
    return (stop.replace(tzinfo=None) - start.replace(tzinfo=None)).total_seconds()


def _spans(kind: str | None, times: Sequence[float], end: float) -> list[tuple[float, float]]:
    if kind in ("SEGMENT", "MULTISEGMENT") and len(times) % 2 == 0:
        return list(zip(times[::2], times[1::2], strict=True))
    return [(0 if kind == "END" else time, end if kind == "BEGIN" else time) for time in times]
