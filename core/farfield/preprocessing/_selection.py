"""Which channels and times a job uses, decided from headers alone."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from farfield._errors import InputError
from farfield.io import _limits
from farfield.io._names import find_channels, listing
from farfield.io.electrodes._contacts import Contacts
from farfield.io.electrodes._matching import Matches, match_contacts
from farfield.io.recordings._recording import (
    INTRACRANIAL,
    MEG,
    ChannelType,
    Recording,
    Segment,
    without,
)
from farfield.preprocessing._filters import Passband, resolve_band
from farfield.preprocessing._geometry import no_match
from farfield.preprocessing._montage import Montage, make_montage, referential_sites
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._timeline import Timeline
from farfield.results._channels import LeftOut

__all__ = ["LeftOut", "Selection", "select_channels"]

# A shorter span is dropped as a sliver.
_FEWEST_SAMPLES = 4

_CHOICES: dict[str, tuple[ChannelType, ...]] = {
    "intracranial": INTRACRANIAL,
    "meg": MEG,
    "eeg": ("eeg",),
    "seeg": ("seeg",),
    "ecog": ("ecog",),
    "mag": ("mag",),
    "grad": ("grad",),
}


@dataclass(frozen=True)
class Selection:
    """The channels, montage, spans and band that an analysis uses."""

    montage: Montage
    types: tuple[ChannelType, ...]
    """Of the montage's signals."""
    left_out: list[LeftOut]
    warnings: list[str]
    spans: tuple[Segment, ...]
    """The gap-free stretches to read."""
    passband: Passband
    input_types: tuple[ChannelType, ...]

    @property
    def sfreq_hz(self) -> float:
        """The rate after resampling."""
        return self.passband.new_sfreq_hz

    @property
    def duration_s(self) -> float:
        return sum(span.stop_s - span.start_s for span in self.spans)

    @property
    def timeline(self) -> Timeline:
        """The samples that loading would give, if it rejected nothing."""
        starts_s, stops_s = np.array([(span.start_s, span.stop_s) for span in self.spans]).T
        lengths = np.rint((stops_s - starts_s) * self.sfreq_hz).astype(int)
        return Timeline(self.sfreq_hz, starts_s, np.cumsum([0, *lengths]))


def select_channels(
    recording: Recording,
    contacts: Contacts | None,
    params: SignalParams,
    faulty: Mapping[str, str] | None = None,
) -> Selection:
    """Choose the channels, montage, spans and band from the header, without reading samples.

    `faulty` gives further channels to leave out, with the reasons.
    """
    matches = match_contacts(recording, contacts)
    names, reasons = _choose(recording, contacts, matches, params, faulty or {})
    montage = make_montage(params.montage, names, recording, contacts)
    reasons |= dict.fromkeys(set(names) - set(montage.inputs), "no neighbour for a bipolar pair")
    rate = next(c.sfreq_hz for c in recording.channels if c.name == montage.inputs[0])
    passband = resolve_band(rate, params)
    input_types = tuple(matches.types[name] for name in montage.inputs)
    rows = range(len(montage.names)) if params.montage == "average" else montage.matrix.argmax(1)
    selection = Selection(
        montage,
        tuple(input_types[row] for row in np.asarray(rows)),
        [LeftOut(name=name, reason=reasons[name]) for name in recording.names if name in reasons],
        [*recording.warnings, *passband.warnings, *_warnings(recording, matches, montage, reasons)],
        choose_spans(recording, params, rate),
        passband,
        input_types,
    )
    values = len(montage.inputs) * selection.duration_s * selection.sfreq_hz
    _limits.SIGNAL_VALUES.check(values, "The job would load", "Choose a shorter time range")
    return selection


def _choose(
    recording: Recording,
    contacts: Contacts | None,
    matches: Matches,
    params: SignalParams,
    faulty: Mapping[str, str],
) -> tuple[list[str], dict[str, str]]:
    """Return the channels to use, and why each of the others is not."""
    named = list(dict.fromkeys(find_channels(params.channels or [], recording.names)))
    if named:
        reasons = dict.fromkeys(set(recording.names) - set(named), "not among `channels`")
    else:
        reasons = _unsuited(recording, contacts, matches, params.channel_type)
    reasons |= dict.fromkeys(find_channels(params.exclude, recording.names), "excluded")
    reasons |= faulty
    names = [name for name in named or recording.names if name not in reasons]
    if not names:
        counts = Counter(reasons.values()).most_common()
        raise InputError(
            f"No channel is left to analyse: {listing(f'{n} {why}' for why, n in counts)}. Name "
            "`channels`, or correct the recording's types and bad channels."
        )
    rates = {c.name: c.sfreq_hz for c in recording.channels}
    counted = Counter(rates[name] for name in names)
    main = max(counted, key=lambda rate: (counted[rate], rate))
    others = {n: f"sampled at {rates[n]:g} Hz, not {main:g} Hz" for n in names if rates[n] != main}
    if named and others:
        raise InputError(
            f"The channels differ in sampling rate: {listing(others)} against {main:g} Hz for the "
            "rest. Name channels of one rate."
        )
    return [name for name in names if name not in others], reasons | others


def _unsuited(
    recording: Recording, contacts: Contacts | None, matches: Matches, choice: str | None
) -> dict[str, str]:
    """Say why each channel that is not used by default is left out."""
    if contacts is not None and not matches.rows and choice not in ("meg", *MEG):
        raise no_match(recording, contacts)
    wanted = _wanted_types(matches, choice)
    needs_contact = any(matches.types[name] in wanted for name in matches.rows)
    reasons = {}
    for channel in recording.channels:
        kind = matches.types[channel.name]
        if kind not in wanted:
            reasons[channel.name] = f"of type {kind}"
        elif needs_contact and channel.name not in matches.rows:
            reasons[channel.name] = matches.doubts.get(channel.name, "no located contact")
        elif channel.bad:
            reasons[channel.name] = "marked bad"
        elif channel.unit == "uncalibrated":
            reasons[channel.name] = "uncalibrated"
    return reasons


def _wanted_types(matches: Matches, choice: str | None) -> Sequence[ChannelType]:
    present = set(matches.types.values())
    usable = {matches.types[name] for name in matches.rows} if choice is None else None
    for option in [choice] if choice else ("intracranial", "meg", "eeg"):
        if (usable or present) & set(_CHOICES[option]):
            return _CHOICES[option]
    raise InputError(
        f"The recording has no {choice or 'SEEG, ECoG, MEG or EEG'} channel; its types are "
        f"{listing(sorted(present))}. Correct the types, or name `channels`."
    )


def _warnings(
    recording: Recording, matches: Matches, montage: Montage, reasons: Mapping[str, str]
) -> list[str]:
    warnings = list(matches.warnings)
    if unplaced := [name for name, why in reasons.items() if why == "no located contact"]:
        warnings.append(f"Left out, for want of a located contact: {listing(unplaced)}.")
    if marked := [c.name for c in recording.channels if c.bad and c.name in montage.inputs]:
        warnings.append(f"Marked bad, but used because they were named: {listing(marked)}.")
    if montage.kind == "average":
        sites = referential_sites(recording, matches)
        if paired := [name for name in montage.inputs if name not in sites]:
            warnings.append(f"Already bipolar, so not averaged: {listing(paired)}.")
    return warnings


def choose_spans(
    recording: Recording, params: SignalParams, sfreq_hz: float
) -> tuple[Segment, ...]:
    """Choose the gap-free spans within the time range and annotation, without the bad spans."""
    end = recording.duration_s
    wanted = [Segment(params.start_s or 0.0, min(params.stop_s or end, end))]
    if wanted[0].start_s >= end:
        raise InputError(f"start_s is {params.start_s:g} s, but the recording ends at {end:g} s.")
    outside = without([Segment(0.0, end)], wanted)
    if params.annotation is not None:
        outside += _gaps(_annotated(recording, params.annotation), end)
    spans = cut(recording.segments, [*outside, *recording.bad_spans], sfreq_hz)
    if not spans:
        raise InputError(
            "The chosen time range holds no samples: it is too short, lies in a gap or a bad span, "
            "or misses the annotation. See the recording's `segments`."
        )
    return spans


def cut(spans: Sequence[Segment], holes: Sequence[Segment], sfreq_hz: float) -> tuple[Segment, ...]:
    """Remove `holes` from `spans`, on whole samples and without leaving slivers."""
    left = []
    for span in spans:
        for piece in without([span], holes):
            first = round((piece.start_s - span.start_s) * sfreq_hz)
            stop = round((piece.stop_s - span.start_s) * sfreq_hz)
            if stop - first >= _FEWEST_SAMPLES:
                left.append(
                    Segment(span.start_s + first / sfreq_hz, span.start_s + stop / sfreq_hz)
                )
    return tuple(left)


def _gaps(spans: Sequence[Segment], end: float) -> list[Segment]:
    return without([Segment(0.0, end)], spans)


def _annotated(recording: Recording, text: str) -> list[Segment]:
    """Find the spans annotated with this text, or the evoked conditions of this name."""

    def plain(label: str) -> str:
        return " ".join(label.casefold().split())

    averages = [c.segment for c in recording.conditions if plain(c.name) == plain(text)]
    if averages:
        return averages
    events = (recording.annotations or recording.events)()
    onsets = [*sorted(event.onset_s for event in events), float("inf")]
    spans = [
        Segment(e.onset_s, e.onset_s + e.duration_s)
        if e.duration_s
        else Segment(e.onset_s, onsets[bisect_right(onsets, e.onset_s)])
        for e in events
        if plain(e.label) == plain(text)
    ]
    if not spans:
        raise InputError(
            f"None of the recording's {len(events)} annotations has the text given as "
            "`annotation`. The preview lists them with show_annotations=true."
        )
    return spans
