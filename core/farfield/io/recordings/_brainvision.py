"""BrainVision recordings: a header, a data file and a marker file in one zip."""

import re
from pathlib import Path

from farfield._errors import InputError
from farfield.io import _limits
from farfield.io._archive import Archive, Member
from farfield.io._options import RecordingOptions
from farfield.io._tables import read_text
from farfield.io._text import to_number
from farfield.io.events._event_tables import brainvision_markers
from farfield.io.recordings._recording import Event, Recording
from farfield.io.recordings._sample_files import SAMPLE_BYTES, Layout, read_binary

Sections = dict[str, dict[str, str]]


def is_brainvision(head: bytes) -> bool:
    return bool(re.search(rb"(?i)Brain ?Vision.*Header File", head.replace(b"\0", b"")))


def read_brainvision(archive: Archive, header: Member, options: RecordingOptions) -> Recording:
    """Open the recording of a .vhdr in a zip, with the data and marker files beside it."""
    sections = _sections(archive.unpack(header), options.encoding)
    common, layout = sections.get("common infos", {}), _layout(sections)
    data = archive.companion(header, common.get("datafile", ""), (".eeg", ".dat", ".seg"))
    if data is None:
        raise InputError(
            "The data file (.eeg) of this BrainVision header is missing. Zip the .vhdr, .eeg and "
            ".vmrk files together."
        )
    events = []
    if marks := archive.companion(header, common.get("markerfile", ""), (".vmrk",)):
        markers = brainvision_markers(read_text(archive.unpack(marks), options.encoding))
        rate = layout.sfreq_hz
        events = [Event(m.onset_s / rate, m.duration_s / rate, m.label) for m in markers]
    return read_binary(archive.extract(data), layout, events, "brainvision", options.partial)


def _sections(path: Path, encoding: str | None) -> Sections:
    sections: Sections = {}
    current: dict[str, str] = {}
    for line in map(str.strip, read_text(path, encoding).split("\n")):
        if line.lower() == "[comment]":
            break
        if line.startswith("["):
            current = sections.setdefault(line.strip("[]").lower(), {})
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            current[key.strip().lower()] = value.strip()
    return sections


def _damaged(what: str) -> InputError:
    return InputError(f"The BrainVision header {what}. Export the recording again.")


def _layout(sections: Sections) -> Layout:
    common, binary = sections.get("common infos", {}), sections.get("binary infos", {})
    count, interval, points = (
        to_number(common.get(key, ""))
        for key in ("numberofchannels", "samplinginterval", "datapoints")
    )
    if not count or count < 1 or not interval or not 0.1 < interval < 1e9:
        raise _damaged("has no valid NumberOfChannels or SamplingInterval")
    _limits.CHANNELS.check(count, "The header declares")
    number_format = binary.get("binaryformat", "").upper()
    if (
        number_format not in SAMPLE_BYTES
        or binary.get("usebigendianorder", "").upper() == "YES"
        or common.get("dataformat", "BINARY").upper() != "BINARY"
        or common.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN"
    ):
        raise InputError(
            "BrainVision data is read as little-endian binary time series only. Export it as "
            "INT_16, INT_32 or IEEE_FLOAT_32."
        )
    listed = sections.get("channel infos", {})
    if set(listed) != {f"ch{k + 1}" for k in range(int(count))}:
        raise _damaged(f"declares {count:.0f} channels and describes {len(listed)}")
    fields = [[*listed[f"ch{k + 1}"].split(","), "", "", ""] for k in range(int(count))]
    resolutions = [to_number(field[2] or "1") or 0.0 for field in fields]
    for k, (field, resolution) in enumerate(zip(fields, resolutions, strict=True)):
        if not 0 < abs(resolution) < 1e12 or field[3].isdigit():
            raise _damaged(f"gives channel {k + 1} no valid resolution")
    return Layout(
        labels=[field[0].replace(r"\1", ",") for field in fields],
        # The format defines a missing unit as microvolts.
        units=[(field[3].strip() or "uV").encode() for field in fields],
        resolutions=resolutions,
        sfreq_hz=1e6 / interval,
        n_samples=int(points) if points and points > 0 else None,
        number_format=number_format,
        multiplexed=common.get("dataorientation", "").upper() != "VECTORIZED",
    )
