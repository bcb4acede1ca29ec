"""The page of spike rates, and their marker on the contacts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from farfield.detection._markers import locate_channels
from farfield.detection._spike_rates import SpikeCounts
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import Recording
from farfield.report._markers import Marker, render_marker
from farfield.report._page import Block, Section, Table, counted
from farfield.report._stack import spike_images
from farfield.results._markers import SpikesResult

_MAX_SHOWN = 10


def spike_marker(result: SpikesResult, recording: Recording, contacts: Contacts | None) -> Marker:
    highest = [f"{c.name} ({c.rate_per_min:.3g})" for c in result.channels[:5] if c.n_spikes]
    summary = f"No spike was found in {result.duration_s:,.0f} s."
    if highest:
        summary = f"The most spikes per minute in {result.duration_s:,.0f} s: {', '.join(highest)}."
    return Marker(
        title="Spike rate",
        unit="spikes per minute",
        summary=summary,
        values=np.array([channel.rate_per_min for channel in result.channels]),
        positions=locate_channels([c.recorded for c in result.channels], recording, contacts),
        warnings=result.warnings,
    )


def render_spikes(
    found: SpikeCounts,
    recording: Recording,
    contacts: Contacts | None,
    params: Mapping[str, Any],
    provenance: Mapping[str, Any],
) -> str:
    result, order = found.result, found.order
    spiking = [channel for channel in result.channels if channel.n_spikes]
    shown = list(order[: min(len(spiking), _MAX_SHOWN)])
    names, spikes = (
        [found.channels[row].name for row in shown],
        [found.spikes[row] for row in shown],
    )
    table = Table(
        ["Channel", "Spikes", "Per minute", "After gamma, per minute"],
        [
            [
                c.name,
                str(c.n_spikes),
                f"{c.rate_per_min:.1f}",
                "–" if c.gamma_rate_per_min is None else f"{c.gamma_rate_per_min:.1f}",
            ]
            for c in spiking[: 2 * _MAX_SHOWN]
        ],
        (1, 2, 3),
        f"{counted(len(spiking), 'channel')} of {len(order)} had a spike; rates.tsv lists all. The "
        "detector also marks sharp artefacts, so check the traces.",
    )
    details: list[Block] = (
        [*spike_images(names, found.data[shown], found.timeline, spikes), table] if shown else []
    )
    return render_marker(
        spike_marker(result, recording, contacts),
        contacts,
        Section("The busiest channels", details),
        params,
        provenance,
    )
