"""What a job would use of a recording, before any is run."""

from farfield._errors import InputError
from farfield._types import Answer
from farfield.io._names import parse_channels
from farfield.io.electrodes._contacts import Contacts
from farfield.io.electrodes._matching import match_contacts
from farfield.io.recordings._recording import INTRACRANIAL, ChannelType, Recording
from farfield.io.uploads._summaries import EventSummary, SpanSummary
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._screening import Screened, screen
from farfield.results._channels import LeftOut

_LISTED_ANNOTATIONS = 5000


class PreviewParams(SignalParams):
    show_annotations: bool = False
    """List the annotations and triggers. Their text may name the patient."""


class ChannelPreview(Answer):
    name: str
    type: ChannelType
    """In the light of the coordinates."""
    shaft: str | None
    number: int | None
    contacts: list[str]
    """The located contact that it records, or two if it is bipolar."""
    used: bool


class Preview(Answer):
    channels: list[ChannelPreview]
    signals: list[str]
    """The montage's signals. Empty if a job would be refused; `warnings` then says why."""
    left_out: list[LeftOut]
    bad_channels: list[LeftOut]
    """Judged from up to 48 s spread over the time range. A job judges from all of it."""
    unmatched_contacts: list[str]
    frame: str | None
    unit: str | None
    """The unit that the coordinates were read in."""
    mains_hz: float | None
    sfreq_hz: float | None
    """After resampling."""
    band_hz: tuple[float, float] | None
    spans: list[SpanSummary]
    annotations: list[EventSummary] | None
    warnings: list[str]


def preview(recording: Recording, contacts: Contacts | None, params: PreviewParams) -> Preview:
    """Screen excerpts of a recording, and list the channels and spans that a job would use."""
    screened, refusal = _try(recording, contacts, params)
    selection = screened.selection if screened else None
    channels = _channels(recording, contacts, selection.montage.inputs if selection else ())
    matched = {name for channel in channels for name in channel.contacts}
    bad = screened.bad_channels if screened else {}
    annotations = None
    if params.show_annotations:
        annotations = [EventSummary(**vars(e)) for e in recording.events()[:_LISTED_ANNOTATIONS]]
    return Preview(
        channels=channels,
        signals=list(selection.montage.names) if selection else [],
        left_out=selection.left_out if selection else [],
        bad_channels=[LeftOut(name=name, reason=reason) for name, reason in bad.items()],
        unmatched_contacts=[n for n in contacts.names if n not in matched] if contacts else [],
        frame=contacts.frame if contacts else None,
        unit=contacts.unit if contacts else None,
        mains_hz=screened.mains_hz if screened else None,
        sfreq_hz=selection.sfreq_hz if selection else None,
        band_hz=selection.passband.band_hz if selection else None,
        spans=[SpanSummary(**vars(span)) for span in selection.spans] if selection else [],
        annotations=annotations,
        warnings=[
            *refusal,
            *(selection.warnings if selection else recording.warnings),
            *(contacts.warnings if contacts else ()),
        ],
    )


def _try(
    recording: Recording, contacts: Contacts | None, params: PreviewParams
) -> tuple[Screened | None, list[str]]:
    """Screen the recording, or say why a job would be refused: the preview answers even then."""
    try:
        return screen(recording, contacts, params, excerpts_only=True), []
    except InputError as error:
        return None, [f"A job would be refused. {error}"]


def _channels(
    recording: Recording, contacts: Contacts | None, used: tuple[str, ...]
) -> list[ChannelPreview]:
    matches = match_contacts(recording, contacts)
    channels = []
    for name, derivation in zip(recording.names, parse_channels(recording.names), strict=True):
        rows, implanted = matches.rows.get(name, ()), matches.types[name] in INTRACRANIAL
        shaft = contacts.shafts[rows[0]] if contacts and rows else derivation.plus.shaft
        channels.append(
            ChannelPreview(
                name=name,
                type=matches.types[name],
                shaft=shaft if implanted else None,
                number=derivation.plus.number if implanted else None,
                contacts=[contacts.names[row] for row in rows] if contacts else [],
                used=name in used,
            )
        )
    return channels
