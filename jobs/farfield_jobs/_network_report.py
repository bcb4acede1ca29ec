"""Gather what the report of a `seeg-network` workflow shows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from farfield.report._epileptogenicity import index_marker
from farfield.report._markers import Marker
from farfield.report._network import render_network
from farfield.report._spike_rates import spike_marker
from farfield.results._markers import EpileptogenicityResult, SpikesResult
from farfield.results._network import SpikeNetwork
from farfield.workflows._seeg_network import map_positions
from farfield_jobs._context import Context, StoredJob
from farfield_jobs._localization import REGIONS
from farfield_jobs._separated import Separated, separation_of
from farfield_jobs._signals import sources_of


def markers_of(workflow: Context, jobs: Mapping[str, StoredJob]) -> list[Marker]:
    """The jobs named `spikes` and `epileptogenicity`, on the workflow's own contacts.

    They are placed by name, so a marker made with other coordinates, or none, mixes no frames.
    """
    contacts, markers = workflow.contacts(), []
    if job := jobs.get("spikes"):
        rates = SpikesResult.model_validate(job.result)
        markers.append(spike_marker(rates, workflow.of(job).recording(), contacts))
    if job := jobs.get("epileptogenicity"):
        index = EpileptogenicityResult.model_validate(job.result)
        markers.append(index_marker(index, workflow.of(job).recording(), contacts))
    return markers


def network_report(
    workflow: Context,
    network: SpikeNetwork,
    params: Mapping[str, Any],
    markers: Sequence[Marker] = (),
) -> str:
    localization, contacts = workflow.steps["localization"], workflow.contacts()
    sources = sources_of(localization)
    geometry = Separated(separation_of(localization)).geometry(workflow, contacts)
    with np.load(localization.artifacts[REGIONS]) as stored:
        regions = dict(stored)
    return render_network(
        title="SEEG network",
        network=network,
        sources=sources,
        contacts=contacts,
        map_contacts=map_positions(geometry, len(sources.channels)),
        regions=regions,
        params=params,
        provenance=workflow.provenance,
        markers=markers,
    )
