"""The `separation` job: independent components of a recording, and which are epileptic."""

import numpy as np

from farfield import _sources
from farfield._types import Given
from farfield.io._export_ica import write_ica_fif
from farfield.localization import _measured
from farfield.results._separation import SeparationResult
from farfield.workflows._separation import (
    SeparationParams,
    check_separation,
    montage_info,
    separate,
)
from farfield_jobs._context import Context
from farfield_jobs._kind import ElectrodesId, JobKind, RecordingId

DECOMPOSITION = "decomposition.npz"


class SeparationInputs(Given):
    recording: RecordingId
    electrodes: ElectrodesId | None = None
    """Keeps to the channels that have a position, and helps to find weak spikes."""


def _check(context: Context, params: SeparationParams) -> None:
    check_separation(context.recording(), context.contacts_if_any(), params)


def _run(context: Context, params: SeparationParams) -> SeparationResult:
    recording, contacts = context.recording(), context.contacts_if_any()
    found = separate(recording, contacts, params, context.progress)
    np.savez(
        context.artifact(DECOMPOSITION),
        channels=np.array(found.montage.names, str),
        mixing=found.mixing,
        unmixing=found.unmixing,
        mean=found.mean,
    )
    info = montage_info(recording, contacts, found.montage, found.result.sfreq_hz)
    write_ica_fif(
        context.artifact("decomposition-ica.fif"), info, found.mixing, found.unmixing, found.mean
    )
    _sources.save_sources(context.artifact(_sources.ARTIFACT), found.sources)
    _measured.save_maps(context.artifact(_measured.ARTIFACT), found.maps)
    return found.result


KIND = JobKind(
    name="separation",
    summary="Separate a recording into independent components, and choose the epileptic ones.",
    inputs=SeparationInputs,
    params=SeparationParams,
    result=SeparationResult,
    run=_run,
    check=_check,
    example={"inputs": {"recording": "<recording id>"}, "params": {"band_hz": [1, 70], "seed": 0}},
)
