"""Headerless sample files, as BrainVision and EEGLAB keep them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from farfield._errors import InputError
from farfield._types import Floats
from farfield.io._archive import write_once
from farfield.io._decoding import decoding
from farfield.io.recordings._fif import read_mne
from farfield.io.recordings._gaps import split_at_marks
from farfield.io.recordings._recording import Event, Recording
from farfield.io.recordings._units import describe_channels

SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


@dataclass(frozen=True)
class Layout:
    """What a header says of its sample file."""

    labels: Sequence[str]
    units: Sequence[bytes]
    resolutions: Sequence[float]
    """The size of one step of each channel, in its unit."""
    sfreq_hz: float
    n_samples: int | None
    """As the header states it."""
    number_format: str = "IEEE_FLOAT_32"
    multiplexed: bool = True


def read_binary(
    data: Path, layout: Layout, events: Sequence[Event], format: str, partial: bool
) -> Recording:
    """Open a headerless sample file. `data` lies in the cache, and gets a header beside it."""
    n_samples, warnings = _count_samples(data.stat().st_size, layout, partial)
    segments, bad_spans = split_at_marks(n_samples, layout.sfreq_hz, events)
    rates = [layout.sfreq_hz] * len(layout.labels)
    channels, notes = describe_channels(layout.labels, layout.units, rates)
    rows = {channel.name: row for row, channel in enumerate(channels)}
    gains = np.multiply(layout.resolutions, [channel.scale for channel in channels])
    with decoding("recording"):
        raw = mne.io.read_raw_brainvision(_plain_header(data, layout, n_samples))

    def read(names: Sequence[str], start_s: float, stop_s: float) -> Floats:
        picks = [rows[name] for name in names]
        return read_mne(raw, picks, segments, start_s, stop_s) * gains[picks, None]

    return Recording(
        layout.sfreq_hz,
        tuple(channels),
        segments,
        read,
        lambda: tuple(events),
        (*warnings, *notes),
        format=format,
        bad_spans=bad_spans,
    )


def _count_samples(size: int, layout: Layout, partial: bool) -> tuple[int, list[str]]:
    whole, rest = divmod(size, len(layout.labels) * SAMPLE_BYTES[layout.number_format])
    stated = whole if layout.n_samples is None else layout.n_samples
    counts = f"the header declares {stated:,} samples, and the data file holds {whole:,}"
    if stated > whole and not (partial and layout.multiplexed):
        mend = ", or send it with partial=true to read what there is" * layout.multiplexed
        raise InputError(f"The recording is truncated: {counts}. Copy it again{mend}.")
    if stated > whole:
        return whole, [f"The recording is cut short: {counts}."]
    if stated < whole:
        return stated, [f"Only the declared samples are read: {counts}."]
    cut = (
        "The data file does not end on a whole sample: it is cut short, or the header's number "
        "of channels is wrong."
    )
    return whole, [cut] * bool(rest)


def _plain_header(data: Path, layout: Layout, n_samples: int) -> Path:
    """Write a BrainVision header of our own, so MNE follows no name and scales by no unit."""
    lines = [
        "Brain Vision Data Exchange Header File Version 1.0",
        "[Common Infos]",
        f"DataFile={data.name}",
        "DataFormat=BINARY",
        f"DataOrientation={'MULTIPLEXED' if layout.multiplexed else 'VECTORIZED'}",
        f"NumberOfChannels={len(layout.labels)}",
        f"DataPoints={n_samples}",
        f"SamplingInterval={1e6 / layout.sfreq_hz!r}",
        "[Binary Infos]",
        f"BinaryFormat={layout.number_format}",
        "[Channel Infos]",
        *(f"Ch{k}=c{k},,1,V" for k in range(1, len(layout.labels) + 1)),
    ]
    text = "\n".join(lines).encode()
    return write_once(data.with_name(f"{hashlib.sha256(text).hexdigest()[:32]}.vhdr"), [text])
