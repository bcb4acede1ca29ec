"""What was understood of an upload. A summary holds no identity, header text or file name."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from farfield._types import Answer
from farfield.io._names import listing, parse_site
from farfield.io.anatomy._anatomy import open_anatomy
from farfield.io.electrodes._contacts import Contacts
from farfield.io.electrodes._layout import contact_types
from farfield.io.events._event_tables import EventTable
from farfield.io.recordings._recording import ELECTRIC, ChannelType, Recording
from farfield.results._channels import LeftOut

_LISTED_EVENTS = 5000
# From a quiet white-matter contact to a seizure, with room for drift.
_PLAUSIBLE_VOLTS = (2e-7, 1e-2)


class ChannelSummary(Answer):
    name: str
    type: ChannelType
    sfreq_hz: float
    unit: str
    """`V`, `T` or `T/m`; `unstated` is read as microvolts; `other` and `uncalibrated` as stored."""
    bad: bool


class SpanSummary(Answer):
    start_s: float
    stop_s: float


class RecordingSummary(Answer):
    format: str
    sfreq_hz: float
    """The rate of most brain channels."""
    duration_s: float
    """From the first sample to the end of the last, gaps included."""
    channels: list[ChannelSummary]
    segments: list[SpanSummary]
    """The stretches without a gap."""
    bad_spans: list[SpanSummary]
    warnings: list[str]


class ContactSummary(Answer):
    name: str
    position_mm: tuple[float, float, float]
    shaft: str
    number: int | None
    type: ChannelType
    side: str | None
    """`left` or `right` of the midline, in the frames that have one."""


class ElectrodesSummary(Answer):
    frame: str
    unit: str
    """The unit that the file's numbers were read in."""
    contacts: list[ContactSummary]
    left_out: list[LeftOut]
    warnings: list[str]


class EventSummary(Answer):
    onset_s: float | None = None
    duration_s: float | None = None
    sample: int | None = None
    """Stands for the onset where the file counts samples, until a job gives the recording."""
    label: str | None = None
    """A code. Free text may name the patient, and is null unless asked for."""


class EventsSummary(Answer):
    n_events: int
    events: list[EventSummary]
    """The first 5,000."""
    warnings: list[str]


def summarise_recording(recording: Recording) -> RecordingSummary:
    return RecordingSummary(
        format=recording.format,
        sfreq_hz=recording.sfreq_hz,
        duration_s=recording.duration_s,
        channels=[ChannelSummary.model_validate(vars(channel)) for channel in recording.channels],
        segments=[SpanSummary(**vars(segment)) for segment in recording.segments],
        bad_spans=[SpanSummary(**vars(span)) for span in recording.bad_spans],
        warnings=[*recording.warnings, *_amplitude_warnings(recording)],
    )


def _amplitude_warnings(recording: Recording) -> list[str]:
    """Judge the unit from one second in the middle of the longest segment."""
    names = [
        channel.name
        for channel in recording.channels
        if channel.type in ELECTRIC
        and channel.unit in ("V", "unstated")
        and channel.sfreq_hz == recording.sfreq_hz
    ][:256]
    if not names or recording.conditions:
        return []
    segment = max(recording.segments, key=lambda s: s.stop_s - s.start_s)
    length = min(1.0, 4096 / recording.sfreq_hz, segment.stop_s - segment.start_s)
    start = (segment.start_s + segment.stop_s - length) / 2
    values = recording.read(names, start, start + length)
    values = values[(np.abs(values) < 1e30).all(1)]
    spreads = values.std(1) if values.size else np.zeros(0)
    moving = spreads > 1e-9 * np.abs(values).max(1, initial=0)
    if not moving.any():
        return []
    typical = float(np.median(spreads[moving]))
    if _PLAUSIBLE_VOLTS[0] <= typical <= _PLAUSIBLE_VOLTS[1]:
        return []
    return [
        f"The amplitude of {listing(names, 3)} is implausible for a brain: typically "
        f"{typical * 1e6:.3g} µV. If the file's unit is wrong, set `unit`."
    ]


def summarise_contacts(contacts: Contacts) -> ElectrodesSummary:
    has_midline = contacts.frame in ("mni", "acpc", "head")
    types = contact_types(contacts.names, contacts.positions)
    rows = zip(contacts.names, contacts.positions * 1000, contacts.shafts, types, strict=True)
    return ElectrodesSummary(
        frame=contacts.frame,
        unit=contacts.unit,
        contacts=[
            ContactSummary(
                name=name,
                position_mm=tuple(position.round(9) + 0.0),
                shaft=shaft,
                number=parse_site(name).number,
                type=kind,
                side=("left" if position[0] < 0 else "right") if has_midline else None,
            )
            for name, position, shaft, kind in rows
        ],
        left_out=list(contacts.left_out),
        warnings=list(contacts.warnings),
    )


def shown_label(label: str, show: bool) -> str | None:
    """Return a label if it may be shown: a trigger code always, other text only with `show`.

    A longer number is no code, and could be a birth date.
    """
    return label if show or re.fullmatch(r"[SRT]? *-?\d{1,5}", label) else None


def summarise_events(marks: EventTable, show_labels: bool) -> EventsSummary:
    events = []
    for event in marks.events[:_LISTED_EVENTS]:
        label = shown_label(event.label, show_labels)
        if marks.in_samples:
            events.append(EventSummary(sample=round(event.onset_s), label=label))
        else:
            events.append(
                EventSummary(onset_s=event.onset_s, duration_s=event.duration_s, label=label)
            )
    return EventsSummary(n_events=len(marks.events), events=events, warnings=list(marks.warnings))


class AnatomySummary(Answer):
    frames: list[str]
    """The frames in which contacts can be given with this anatomy."""
    surfaces: dict[str, int]
    """The number of vertices of each surface that was found."""
    volume: Literal["segmentation", "brain", "head"] | None
    """`brain` is a mask or a brain-extracted image; `head` gives only the voxels' positions."""
    structures: int = Field(ge=0)
    """The number of labels in the segmentation."""
    warnings: list[str]


def inspect_anatomy(
    path: Path, options: Mapping[str, Any], cache: Path, companions: object
) -> AnatomySummary:
    anatomy = open_anatomy(path, options, cache)
    brain, warnings = anatomy.brain, list(anatomy.warnings)
    if anatomy.skull_from is None:
        warnings.append(
            "The anatomy has no inner skull, whole-brain volume or cortex of both hemispheres, "
            "so it gives no BEM. Add one of them for that."
        )
    image: Literal["head"] | None = None if anatomy.voxel_to_scanner is None else "head"
    return AnatomySummary(
        frames=sorted(anatomy.to_frame),
        surfaces={role: len(mesh.vertices) for role, mesh in anatomy.meshes.items()},
        volume=image if brain is None else "segmentation" if brain.names else "brain",
        structures=0 if brain is None else len(brain.names),
        warnings=warnings,
    )
