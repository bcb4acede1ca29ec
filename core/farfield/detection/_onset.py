"""Which of a recording's seizures to measure."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from farfield.detection._epileptogenicity import Discharge, seizures
from farfield.io.recordings._recording import Event
from farfield.results._markers import Origin

BEFORE_S, AFTER_S = 10.0, 30.0
"""A mark is often late, since it is set when the seizure has become plain."""

_SEIZURE = re.compile(
    r"(?<![a-z])(seiz(ure)?|sz|ictal|onset|crises?|crisis?|anfall(sbeginn)?)(?![a-z])",
    re.IGNORECASE,
)
_NOT_ITS_START = re.compile(
    r"(?<![a-z])(ends?|ended|stops?|off(set)?|over|fin|ende|no|post|pre|inter|sleep|stim\w*)(?![a-z])",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Choice:
    seizure: list[Discharge]
    """Empty when there is none."""
    origin: Origin
    mark_s: float | None
    warnings: list[str]


def annotated_onsets(events: Sequence[Event]) -> list[float]:
    return sorted(
        event.onset_s
        for event in events
        if _SEIZURE.search(event.label) and not _NOT_ITS_START.search(event.label)
    )


def choose_seizure(
    discharges: Sequence[Discharge],
    threshold: float,
    onset_s: float | None,
    annotated_s: Sequence[float],
) -> Choice:
    """The one near `onset_s`; else near the first annotation that has one; else the weightiest."""
    everywhere = seizures(discharges, threshold)
    if onset_s is not None:
        return Choice(_near(discharges, threshold, onset_s), "parameter", onset_s, [])
    warnings = []
    if len(everywhere) > 1:
        starts = ", ".join(f"{s:.0f}" for s in sorted(c[0].start_s for c in everywhere[:8]))
        warnings.append(f"Fast discharges start at {starts} s. Set onset_s to measure another.")
    for mark_s in annotated_s:
        if seizure := _near(discharges, threshold, mark_s):
            return Choice(seizure, "annotation", mark_s, warnings)
    if annotated_s:
        warnings.append(
            f"No fast discharge starts near the onset annotated at {annotated_s[0]:.1f} s."
        )
    if everywhere:
        warnings.append(
            "The onset was found automatically. Muscle, stimulation and a loose contact can look "
            "like a fast discharge, so check the traces."
        )
    return Choice(everywhere[0] if everywhere else [], "automatic", None, warnings)


def _near(discharges: Sequence[Discharge], threshold: float, mark_s: float) -> list[Discharge]:
    """A discharge that began earlier still counts while it runs on through the mark."""
    recent = [
        d
        for d in discharges
        if d.start_s >= mark_s - BEFORE_S or (d.stop_s > mark_s and d.start_s >= mark_s - AFTER_S)
    ]
    return next((c for c in seizures(recent, threshold) if c[0].start_s <= mark_s + AFTER_S), [])
