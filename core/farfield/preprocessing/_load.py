"""Read, filter and re-reference the chosen channels of a recording."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from farfield._errors import InputError
from farfield._types import Floats, Progress, no_progress, part_of
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import ChannelType, Recording, Segment
from farfield.preprocessing._faults import LARGEST_SAMPLE
from farfield.preprocessing._filters import design_filter, filter_blocks
from farfield.preprocessing._montage import Montage
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._screening import screen
from farfield.preprocessing._selection import Selection
from farfield.preprocessing._timeline import Timeline
from farfield.results._channels import LeftOut

# Samples that the montage is applied to at once, so that it needs no second copy of the data.
_MIXED_AT_ONCE = 2**13
# About 1 GB of float32.
_MOST_VALUES_IN_MEMORY = 2**28


@dataclass(frozen=True)
class Signals:
    """Preprocessed signals, and how they were made."""

    data: Floats
    """(signals, samples), float32, in SI units."""
    timeline: Timeline
    montage: Montage
    types: tuple[ChannelType, ...]
    left_out: list[LeftOut]
    warnings: list[str]
    mains_hz: float | None
    """The mains frequency that the samples show, or else that the file states."""
    band_hz: tuple[float, float] | None = None
    """The band that was applied."""
    artefacts: tuple[Segment, ...] = ()


def load_signals(
    recording: Recording,
    contacts: Contacts | None,
    params: SignalParams,
    progress: Progress = no_progress,
) -> Signals:
    """Read a recording's good channels and spans, then filter, resample and re-reference them.

    Artefacts are cut before filtering, so that they ring into nothing that is kept.

    Parameters
    ----------
    recording : Recording
    contacts : Contacts or None
        If given, the default channels are those that record a located contact.
    params : SignalParams
        The channels, time range, band, rate and montage.

    Returns
    -------
    Signals
        `data` is (signals, samples) in SI units, with the gap-free pieces laid end to end.
        `timeline` maps its samples to the recording's clock.
    """
    screened = screen(recording, contacts, params, part_of(progress, 0, 0.3))
    selection, passband = screened.selection, screened.selection.passband
    automatic = screened.mains_hz if passband.band_hz else None
    taps = design_filter(passband, automatic if params.notch_hz == "auto" else params.notch_hz)
    lengths = [round((s.stop_s - s.start_s) * passband.sfreq_hz) for s in selection.spans]
    timeline = Timeline(
        passband.new_sfreq_hz,
        np.array([span.start_s for span in selection.spans]),
        np.cumsum([0, *map(passband.new_length, lengths)]),
    )
    data = _filtered(recording, selection, lengths, timeline, taps, part_of(progress, 0.3, 1))
    return Signals(
        _mixed(data, selection.montage),
        timeline,
        selection.montage,
        selection.types,
        selection.left_out,
        selection.warnings,
        screened.mains_hz,
        passband.band_hz,
        screened.artefacts,
    )


def _allocate(rows: int, samples: int) -> Floats:
    """Allocate float32 signals; large ones in a nameless temporary file that the system pages."""
    if rows * samples <= _MOST_VALUES_IN_MEMORY:
        return np.empty((rows, samples), np.float32)
    with tempfile.TemporaryFile() as file:
        return np.asarray(np.memmap(file, np.float32, "w+", shape=(rows, samples)))


def _filtered(
    recording: Recording,
    selection: Selection,
    lengths: Sequence[int],
    timeline: Timeline,
    taps: Floats,
    progress: Progress,
) -> Floats:
    names, passband = selection.montage.inputs, selection.passband
    data, done = _allocate(len(names), int(timeline.bounds[-1])), 0

    def read(start_s: float, group: slice, first: int, stop: int) -> Floats:
        start, end = (start_s + sample / passband.sfreq_hz for sample in (first, stop))
        values = recording.read(names[group], start, end)
        if not (sound := np.maximum(values.max(1), -values.min(1)) < LARGEST_SAMPLE).all():
            raise InputError(
                f"{names[group][sound.argmin()]} holds values that are not numbers between "
                f"{start:g} and {end:g} s. Exclude it, or mark that span as bad."
            )
        return values

    for span, length, piece in zip(selection.spans, lengths, timeline.pieces, strict=True):
        source, shape = partial(read, span.start_s), (len(names), length)
        for rows, into, values in filter_blocks(source, shape, taps, passband.ratio):
            data[rows, piece][:, into] = values
            done += values.size
            progress(done / data.size, "filtering")
    return data


def _mixed(data: Floats, montage: Montage) -> Floats:
    """Apply the montage in place: it never has more signals than inputs."""
    if montage.kind == "as_recorded":
        return data
    rows = len(montage.names)
    for first in range(0, data.shape[1], _MIXED_AT_ONCE):
        block = data[:, first : first + _MIXED_AT_ONCE]
        block[:rows] = montage.matrix @ block
    return data[:rows]
