"""The `seeg-network` workflow as jobs: its steps, and the job that joins their results."""

from farfield._types import Given
from farfield.results._coherence import CoherenceResult
from farfield.results._localization import LocalizationResult
from farfield.results._network import SpikeNetwork
from farfield.workflows._seeg_network import SeegNetworkParams, check_seeg_network, join_steps
from farfield.workflows._study import Study
from farfield_jobs._context import Context
from farfield_jobs._kind import AnatomyId, ElectrodesId, JobId, JobKind, RecordingId, Step
from farfield_jobs._localization import export_table
from farfield_jobs._network_report import markers_of, network_report
from farfield_jobs._separated import Separated, separation_of
from farfield_jobs._workflow import check_same_recording, steps_of, study_of

_FILES = {"recording": "recording", "electrodes": "electrodes"}


class SeegNetworkInputs(Given):
    recording: RecordingId
    electrodes: ElectrodesId
    anatomy: AnatomyId | None = None
    sources: JobId | None = None
    """An earlier separation or workflow of this recording, so that only the later steps run."""


def _check(context: Context, params: SeegNetworkParams) -> None:
    if context.has("sources"):
        check_same_recording(context, separation_of(context.job("sources")))
    else:
        check_seeg_network(study_of(context), params)


def _plan(context: Context, params: SeegNetworkParams) -> list[Step]:
    head, locating = {"electrodes": "electrodes", "anatomy": "anatomy"}, params.locating()
    link = Step("coherence", "coherence", params.linking(), after={"sources": "localization"})
    if context.has("sources"):
        return [Step("localization", "localization", locating, head | {"sources": "sources"}), link]
    study = Study(context.recording(), context.contacts(), None, context.cache)
    return [
        Step("separation", "separation", params.separating(study), _FILES),
        Step("localization", "localization", locating, head, {"sources": "separation"}),
        link,
        *(Step(kind, kind, settings, _FILES) for kind, settings in params.marking(study).items()),
    ]


def _run(context: Context, params: SeegNetworkParams) -> SpikeNetwork:
    separated = Separated(separation_of(context.steps["localization"]))
    located = LocalizationResult.model_validate(context.steps["localization"].result)
    linked = CoherenceResult.model_validate(context.steps["coherence"].result)
    network = join_steps(separated.result, located, linked, params)
    network.steps = {"separation": separated.job.id} | {
        n: job.id for n, job in context.steps.items()
    }
    export_table(context, network.sources, network.frame)
    context.progress(0.3, "writing the report")
    markers = markers_of(context, steps_of(context)) if params.markers else []
    page = network_report(context, network, params.model_dump(mode="json"), markers)
    context.artifact("report.html").write_text(page, encoding="utf-8")
    return network


KIND = JobKind(
    name="seeg-network",
    summary="From an SEEG recording and its coordinates to located, ranked sources and a report.",
    inputs=SeegNetworkInputs,
    params=SeegNetworkParams,
    result=SpikeNetwork,
    run=_run,
    check=_check,
    plan=_plan,
    example={"inputs": {"recording": "<recording id>", "electrodes": "<electrodes id>"}},
)
