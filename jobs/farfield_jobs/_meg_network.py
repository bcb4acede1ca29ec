"""The `meg-network` workflow as jobs: its steps, and the job that joins their results."""

import numpy as np

from farfield import _sources
from farfield._errors import InputError
from farfield._types import Given
from farfield.connectivity._coherence import Coherence
from farfield.forward._sensors import meg_sensors
from farfield.report._meg import KurtosisMap, render_meg
from farfield.results._coherence import CoherenceResult
from farfield.results._localization import LocalizationResult
from farfield.results._network import MegNetwork
from farfield.results._separation import SeparationResult
from farfield.workflows._meg_network import (
    Branch,
    MegNetworkParams,
    check_meg_network,
    check_virtual_electrodes,
    join_methods,
    join_sources,
)
from farfield_jobs._context import Context, StoredJob
from farfield_jobs._kind import AnatomyId, JobId, JobKind, RecordingId, Step
from farfield_jobs._localization import KURTOSIS, export_table
from farfield_jobs._signals import sources_of
from farfield_jobs._workflow import check_rerun, steps_of, study_of

_FILES = {"recording": "recording", "anatomy": "anatomy"}
_BRANCHES = {"localization": "coherence", "lcmv": "lcmv_coherence"}
"""Each method's locating step, and the step that links its sources."""


class MegNetworkInputs(Given):
    recording: RecordingId
    anatomy: AnatomyId | None = None
    """With its head-to-MRI transform. By default the head is a sphere fitted to the head shape."""
    sources: JobId | None = None
    """An earlier `meg-network` of these files, so that ICA and the beamformer do not run again."""


def _check(context: Context, params: MegNetworkParams) -> None:
    if context.has("sources"):
        check_rerun(context, KIND.name, "anatomy")
        if (beamformed := steps_of(context)["lcmv"]).result:
            sources_of(beamformed).rows(params.virtual_electrodes)
            located = LocalizationResult.model_validate(beamformed.result)
            check_virtual_electrodes(located, params.virtual_electrodes)
        return
    if params.virtual_electrodes is not None:
        raise InputError("virtual_electrodes needs the input 'sources': the job that found them.")
    check_meg_network(study_of(context), params)


def _plan(context: Context, params: MegNetworkParams) -> list[Step]:
    locating, linking = params.locating(), params.linking()
    head, earlier = {"anatomy": "anatomy"}, {"sources": "sources"}
    links = [
        Step(link, "coherence", linking, after={"sources": by}) for by, link in _BRANCHES.items()
    ]
    if context.has("sources"):
        steps = [Step("localization", "localization", locating, head | earlier), links[0]]
        if params.virtual_electrodes is not None:
            among = params.linking(params.virtual_electrodes)
            steps.append(Step("lcmv_coherence", "coherence", among, earlier))
        return steps
    separating = params.separating(context.recording())
    return [
        Step("separation", "separation", separating, {"recording": "recording"}),
        Step("localization", "localization", locating, head, {"sources": "separation"}),
        Step("lcmv", "localization", params.beamforming(), _FILES),
        *links,
    ]


def _branch(locating: StoredJob, linking: StoredJob) -> Branch:
    windows = None
    if path := linking.artifacts.get("windows.npz"):
        with np.load(path) as stored:
            windows = dict(stored)
    linked = Coherence(CoherenceResult.model_validate(linking.result), windows)
    return Branch(LocalizationResult.model_validate(locating.result), sources_of(locating), linked)


def _run(context: Context, params: MegNetworkParams) -> MegNetwork:
    steps = steps_of(context)
    ica, lcmv = (_branch(steps[by], steps[link]) for by, link in _BRANCHES.items())
    notes = [note for step in steps.values() for note in (step.result or {})["warnings"]]
    network = join_methods(ica, lcmv, params.virtual_electrodes, notes)
    network.steps = {name: job.id for name, job in steps.items()}
    sources = join_sources(ica.sources, lcmv.sources, network.sources)
    _sources.save_sources(context.artifact(_sources.ARTIFACT), sources)
    export_table(context, network.sources, network.frame)
    context.progress(0.3, "writing the report")
    with np.load(steps["lcmv"].artifacts[KURTOSIS]) as stored:
        kurtosis = KurtosisMap(stored["points"], float(stored["spacing"]), stored["kurtosis"])
    sensors = meg_sensors(context.recording(), sources.channels, context.anatomy_if_any())
    page = render_meg(
        network=network,
        sources=sources,
        sensors=sensors.positions,
        kurtosis=kurtosis,
        windows=[ica.linked.windows, lcmv.linked.windows],
        components=SeparationResult.model_validate(steps["separation"].result).components,
        params=params.model_dump(mode="json"),
        provenance=context.provenance,
    )
    context.artifact("report.html").write_text(page, encoding="utf-8")
    return network


KIND = JobKind(
    name="meg-network",
    summary="From an MEG recording to the spiking sources of ICA and the beamformer, and a report.",
    inputs=MegNetworkInputs,
    params=MegNetworkParams,
    result=MegNetwork,
    run=_run,
    check=_check,
    plan=_plan,
    example={"inputs": {"recording": "<recording id>"}},
)
