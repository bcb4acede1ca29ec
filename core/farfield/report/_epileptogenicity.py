"""The page of the Epileptogenicity Index, and its marker on the contacts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from farfield.detection._epileptogenic_channels import Epileptogenicity
from farfield.detection._markers import locate_channels
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import Recording
from farfield.report._markers import Marker, render_marker
from farfield.report._page import Block, Section, Table
from farfield.report._stack import ratio_image, seizure_image
from farfield.results._markers import EpileptogenicityResult

_CUT_OFF = 0.3
_MAX_SHOWN = 12


def index_marker(
    result: EpileptogenicityResult, recording: Recording, contacts: Contacts | None
) -> Marker:
    summary = "No seizure with a fast discharge was found. One with a slow onset would be missed."
    if result.detected:
        high = [f"{c.name} ({c.ei:.2f})" for c in result.channels if c.ei > _CUT_OFF]
        more = f" and {len(high) - 8} more" if len(high) > 8 else ""
        summary = (
            f"A fast discharge starts at {result.onset_s:.1f} s. "
            f"The index is over {_CUT_OFF} on {', '.join(high[:8])}{more}."
        )
    return Marker(
        title="Epileptogenicity Index",
        unit="index",
        summary=summary,
        values=np.array([channel.ei for channel in result.channels]),
        positions=locate_channels([c.recorded for c in result.channels], recording, contacts),
        warnings=result.warnings,
    )


def render_epileptogenicity(
    found: Epileptogenicity,
    recording: Recording,
    contacts: Contacts | None,
    params: Mapping[str, Any],
    provenance: Mapping[str, Any],
) -> str:
    marker = index_marker(found.result, recording, contacts)
    evidence = Section("The evidence", _evidence(found))
    return render_marker(marker, contacts, evidence, params, provenance)


def _evidence(found: Epileptogenicity) -> list[Block]:
    result, signals, ratio, detected_s = found.result, found.signals, found.ratio, found.detected_s
    names = signals.montage.names
    overview = ratio_image(names, ratio.values, ratio.timeline, detected_s)
    if result.onset_s is None:
        return [overview]
    shown = [row for row in found.order[:_MAX_SHOWN] if np.isfinite(detected_s[row])]
    traces = seizure_image(
        [names[row] for row in shown], signals.data[shown], signals.timeline, detected_s[shown]
    )
    rows = [
        [c.name, f"{c.ei:.2f}", f"{c.detected_s:.2f}", f"{c.detected_s - result.onset_s:.2f}"]
        for c in result.channels[: 2 * _MAX_SHOWN]
        if c.detected_s is not None
    ]
    header = ["Channel", "Index", "Detected (s)", "Delay (s)"]
    return [traces, overview, Table(header, rows, (1, 2, 3), "epileptogenicity.tsv lists all.")]
