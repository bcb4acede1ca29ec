"""EDF, EDF+ and BDF recordings.

edfio decodes the samples. It is given excerpts under a clean header, because it refuses the
faults of real headers and loads a BDF whole.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from farfield._errors import InputError
from farfield._types import Floats
from farfield.io._names import listing
from farfield.io._options import RecordingOptions
from farfield.io._text import decode_fields
from farfield.io.recordings._edf_annotations import find_runs, read_annotations
from farfield.io.recordings._edf_header import FIELD_WIDTHS, Header, Signal, read_header
from farfield.io.recordings._recording import (
    INTRACRANIAL,
    Channel,
    Recording,
    Segment,
    sample_range,
)
from farfield.io.recordings._units import describe_channels, main_rate

# Of the file, decoded at once.
_EXCERPT_BYTES = 2**23
_UNCALIBRATED = (b"0", b"1", b"0", b"1")


def read_edf(path: Path, options: RecordingOptions) -> Recording:
    """Open an EDF or BDF file. The gaps of EDF+D become the borders of segments."""
    header = read_header(path, options.partial)
    signals = [s for s in header.signals if s.n_samples and not s.is_annotations]
    if not header.has_samples:
        raise InputError("This EDF file holds annotations and no signal. Upload it as events.")
    channels, warnings = _channels(signals, header, options.encoding)
    by_name = {c.name: (c, s) for c, s in zip(channels, signals, strict=True)}
    sfreq_hz = main_rate(channels)
    runs = find_runs(path, header, sfreq_hz)
    firsts = [first for first, _ in runs]
    segments = tuple(
        Segment(round(start, 9), round(start + (stop - first) * header.record_s, 9))
        for (_, start), (first, stop) in zip(
            runs, pairwise([*firsts, header.n_records]), strict=True
        )
    )
    if header.discontinuous and len(signals) == len(header.signals):
        warnings.append("The file is marked EDF+D but holds no record times; no gap can be found.")

    def read(names: Sequence[str], start_s: float, stop_s: float) -> Floats:
        chosen, stored = zip(*(by_name[name] for name in names), strict=True)
        index, first, stop = sample_range(segments, chosen[0].sfreq_hz, start_s, stop_s)
        before = firsts[index] * stored[0].n_samples
        scales = [channel.scale for channel in chosen]
        return _samples(path, header, stored, scales, before + first, before + stop)

    return Recording(
        sfreq_hz,
        tuple(channels),
        segments,
        read,
        lambda: tuple(read_annotations(path, header, options.encoding)),
        (*header.warnings, *warnings),
        format="bdf" if header.is_bdf else "edf",
    )


def _channels(
    signals: Sequence[Signal], header: Header, encoding: str | None
) -> tuple[list[Channel], list[str]]:
    channels, warnings = describe_channels(
        decode_fields([signal.label for signal in signals], encoding),
        [signal.unit for signal in signals],
        [round(signal.n_samples / header.record_s, 9) for signal in signals],
    )
    for k, signal in enumerate(signals):
        if signal.ranges is None:
            channels[k] = replace(channels[k], unit="uncalibrated", scale=1.0)
        # BioSemi numbers the electrodes of its caps as if they were shafts.
        if signal.transducer.startswith(b"Active Electrode") and channels[k].type in INTRACRANIAL:
            channels[k] = replace(channels[k], type="eeg")
    if names := [c.name for c in channels if c.unit == "uncalibrated" and c.type != "stim"]:
        warnings.append(f"Uncalibrated, because the header gives no range: {listing(names)}.")
    return channels, warnings


def _samples(
    path: Path,
    header: Header,
    signals: Sequence[Signal],
    scales: Sequence[float],
    first: int,
    stop: int,
) -> Floats:
    per_record = signals[0].n_samples
    if any(signal.n_samples != per_record for signal in signals):
        raise InputError("Channels of different sampling rates cannot be read together.")
    values = np.empty((len(signals), stop - first))
    step = max(_EXCERPT_BYTES // header.record_bytes, 1)
    last = -(-stop // per_record) if stop > first else 0
    for record in range(first // per_record, last, step):
        count = min(step, last - record)
        excerpt = _excerpt(path, header, signals, record, count)
        decoded: Any = edfio.read_bdf(excerpt) if header.is_bdf else edfio.read_edf(excerpt)
        origin = record * per_record
        low, high = max(first, origin), min(stop, origin + count * per_record)
        for row, signal, scale in zip(values, decoded.signals, scales, strict=True):
            into = row[low - first : high - first]
            np.multiply(signal.data[low - origin : high - origin], scale, out=into)
    return values


def _excerpt(
    path: Path, header: Header, signals: Sequence[Signal], record: int, count: int
) -> bytes:
    """Build a well-formed file of these signals and records only."""
    start = header.data_offset + record * header.record_bytes
    records = np.memmap(path, np.uint8, "r", start, (count, header.record_bytes))
    data = np.hstack([records[:, signal.place] for signal in signals])
    head = (b"\xffBIOSEMI" if header.is_bdf else b"0").ljust(168) + b"01.01.8500.00.00"
    head += b"%-52d%-8d%-8d%-4d" % (256 * (len(signals) + 1), count, 1, len(signals))
    fields = [
        (b"signal", b"", b"", *(s.ranges or _UNCALIBRATED), b"", b"%d" % s.n_samples, b"")
        for s in signals
    ]
    columns = (row[k].ljust(width) for k, width in enumerate(FIELD_WIDTHS) for row in fields)
    return b"".join([head, *columns, np.ascontiguousarray(data).data])
