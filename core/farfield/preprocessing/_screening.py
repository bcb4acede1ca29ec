"""Reject the bad channels and artefacts that the samples show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from farfield._errors import InputError
from farfield._types import Progress, no_progress
from farfield.io._names import listing
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import Recording, Segment
from farfield.preprocessing._faults import (
    Windows,
    find_artefacts,
    find_bad_channels,
    find_mains,
    spread_excerpts,
    survey_spectra,
    survey_windows,
)
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._selection import Selection, cut, select_channels

# If more than this share of the windows looks bad, the rules are distrusted and all are kept.
_MOST_REJECTED = 0.5


@dataclass(frozen=True)
class Screened:
    """A selection without its faults, and the faults that were found."""

    selection: Selection
    mains_hz: float | None
    bad_channels: dict[str, str]
    artefacts: tuple[Segment, ...]


def screen(
    recording: Recording,
    contacts: Contacts | None,
    params: SignalParams,
    progress: Progress = no_progress,
    *,
    excerpts_only: bool = False,
) -> Screened:
    """Select channels and spans, then drop bad channels and cut out artefacts.

    `excerpts_only` judges the channels from a few excerpts and seeks no artefact, for a preview.
    """
    selection = select_channels(recording, contacts, params)
    names, rate = selection.montage.inputs, selection.passband.sfreq_hz
    excerpts = spread_excerpts(selection.spans, rate, len(names))
    spectra = survey_spectra(recording, names, excerpts, rate)
    mains_hz = find_mains(spectra) or recording.mains_hz
    if not params.reject:
        return Screened(selection, mains_hz, {}, ())
    spans = excerpts if excerpts_only else selection.spans
    windows = survey_windows(recording, names, spans, rate, progress)
    faults = find_bad_channels(windows, spectra, selection.input_types)
    bad = {names[row]: reason for row, reason in sorted(faults.channels.items())}
    warnings = []
    if bad:
        found = listing(f"{name} ({reason})" for name, reason in bad.items())
        if len(bad) == len(names):
            raise InputError(f"No channel holds a usable signal: {found}. Check the export.")
        if params.channels is None:
            selection = select_channels(recording, contacts, params, bad)
        fate = "Left out as bad" if params.channels is None else "Used as named, but bad"
        warnings.append(f"{fate}: {found}.")
    if faults.clipped:
        warnings.append(f"Clipped at times, and kept: {listing(names[k] for k in faults.clipped)}.")
    artefacts: list[Segment] = []
    if not excerpts_only:
        artefacts, notes = _artefacts(windows, names, selection, bad)
        warnings += notes
    selection = replace(
        selection,
        spans=cut(selection.spans, artefacts, rate),
        warnings=selection.warnings + warnings,
    )
    if not selection.spans:
        raise InputError("The chosen time range holds nothing but artefacts and missing values.")
    return Screened(selection, mains_hz, bad, tuple(artefacts))


def _artefacts(
    windows: Windows, names: Sequence[str], selection: Selection, bad: dict[str, str]
) -> tuple[list[Segment], list[str]]:
    """Find the artefacts on the good channels, as joined spans, with warnings."""
    types = dict(zip(selection.montage.inputs, selection.input_types, strict=True))
    rows = [row for row, name in enumerate(names) if name in types and name not in bad]
    arrays = (windows.highs, windows.lows, windows.stuck_high, windows.stuck_low)
    good = Windows(windows.spans, *(array[rows] for array in arrays))
    marked = find_artefacts(good, [types[names[row]] for row in rows])
    warnings = []
    if marked.mean() > _MOST_REJECTED:
        warnings.append("Over half of the time looks flat, clipped or too large; it was all kept.")
        marked[:] = False
    marked |= np.isnan(good.highs).any(0)
    spans: list[Segment] = []
    for window in (windows.spans[k] for k in np.flatnonzero(marked)):
        joins = bool(spans) and window.start_s - spans[-1].stop_s < 1e-6
        spans.append(Segment(spans.pop().start_s if joins else window.start_s, window.stop_s))
    if spans:
        total = sum(span.stop_s - span.start_s for span in spans)
        where = listing((f"{span.start_s:.1f} to {span.stop_s:.1f} s" for span in spans), 5)
        warnings.append(f"{total:.3g} s of artefact or dropout were left out: {where}.")
    return spans, warnings
