"""The scalp workflow of Ternisien 2023: a source that the eye cannot see."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, Literal

from matplotlib.figure import Figure
from pydantic import Field, model_validator

from farfield._errors import InputError
from farfield._types import Progress, no_progress, part_of
from farfield.io._local_files import PathLike
from farfield.report._scalp import render_scalp, scalp_figure, scalp_summary
from farfield.results._scalp import DeepSource
from farfield.scalp._verdict import Tested
from farfield.workflows._inputs import EventsLike, RawLike, open_study, read_events, read_recording
from farfield.workflows._params import parse_params, share, with_preset
from farfield.workflows._result import Drawing, Result, library_provenance
from farfield.workflows._scalp_extraction import (
    ExtractionParams,
    TrialParams,
    check_extraction,
    extract_source,
)
from farfield.workflows._scalp_screening import check_screening, screen_recording
from farfield.workflows._scalp_signals import ScalpParams
from farfield.workflows._scalp_triggers import (
    ScalpFiles,
    TriggersParams,
    check_triggers,
    find_triggers,
)

_PRESETS: dict[str, dict[str, Any]] = {
    "ternisien-2023": {
        "detector": "ica",
        "methods": ["infomax", "extended_infomax", "jade"],
        "max_steps": 1000,
        "reject": False,
    }
}


class DeepSourceParams(TriggersParams, TrialParams):
    preset: Literal["ternisien-2023"] | None = None
    """The paper's own settings, for every parameter that is not given."""
    detector: Literal["matched_filter", "ica", "screening"] | None = None
    """What gives the verdict. By default `matched_filter`, or `screening` without any trigger."""
    components: list[str] | None = Field(None, max_length=128)
    """With `sources`: the candidates to accept, in place of the test's verdict."""

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        return with_preset(given, _PRESETS)

    def extracting(self) -> ExtractionParams:
        return share(self, ExtractionParams, detector=self.detector or "matched_filter")

    def shown(self) -> dict[str, Any]:
        """The parameters for a report, without the labels, whose text may name the patient."""
        return self.model_dump(mode="json") | {"event_labels": self.event_labels and "(given)"}


def is_screening(files: ScalpFiles, params: DeepSourceParams) -> bool:
    """Whether to do without triggers: on request, or because nothing gives any."""
    has_inputs = files.events is not None or files.depth_recording is not None
    wants_triggers = has_inputs or share(params, TriggersParams) != TriggersParams()
    if params.detector == "screening" and wants_triggers:
        raise InputError("Screening uses no events or depth channels. Give only the 'recording'.")
    return params.detector == "screening" or not (
        params.detector or wants_triggers or files.marks()
    )


class DeepSourceResult(Result[DeepSource]):
    """Whether scalp EEG shows a deep source, and on which electrode."""

    def __init__(
        self, answer: DeepSource, report: Callable[[], str], drawing: Drawing, alpha: float
    ) -> None:
        super().__init__("Deep source in scalp EEG", answer, report, drawing)
        self._alpha = alpha

    @property
    def detected(self) -> bool:
        """The verdict. False does not rule a deep source out."""
        return self._answer.detected

    @property
    def electrode(self) -> str | None:
        """The channel that the source weighs most, if one is detected."""
        return self._answer.electrode

    @property
    def p_value(self) -> float | None:
        """Against the recording's own background. None for the paper's method, which has none."""
        return self._answer.p_value

    @property
    def latency_ms(self) -> float | None:
        """When a detected source peaks, from the triggers."""
        return self._answer.latency_ms

    @property
    def amplitude_uv(self) -> float | None:
        """A detected source's peak on `electrode`, in microvolts."""
        return self._answer.amplitude_uv

    @property
    def basal_temporal(self) -> bool | None:
        """Whether its map peaks on a temporal electrode of one side, as a mesial source's does."""
        return self._answer.basal_temporal

    @property
    def n_epochs(self) -> int:
        """The triggers whose epoch was usable. 0 after a screening."""
        return self._answer.n_epochs

    @property
    def warnings(self) -> list[str]:
        """What to bear in mind about the inputs and the verdict."""
        return list(self._answer.warnings)

    def _summary(self) -> tuple[str, list[list[str]], list[str]]:
        callout = scalp_summary(self._answer, self._alpha)
        headline = callout.title[0].lower() + callout.title[1:]
        return headline, [], [*callout.lines, *(f"Warning: {note}" for note in self.warnings)]


@contextmanager
def _figure(answer: DeepSource, arrays: Mapping[str, Any]) -> Iterator[Figure]:
    """Draw the report's figure, with the doubt that the report puts in its caption."""
    with scalp_figure(answer, arrays) as figure:
        if answer.overruled or not answer.detected:
            figure.text(0.99, 0.01, "Only the test's best guess: noise gives one too.", ha="right")
        yield figure


def _test(files: ScalpFiles, params: DeepSourceParams, progress: Progress) -> Tested:
    if is_screening(files, params):
        screening = share(params, ScalpParams)
        check_screening(files.recording, screening)
        screened = screen_recording(files.recording, screening, progress)
        return Tested.of({"screening": screened.model_dump(mode="json")}, "screening", {})
    triggering, extracting = share(params, TriggersParams), params.extracting()
    check_triggers(files, triggering)
    check_extraction(files, triggering, extracting)
    triggers = find_triggers(files, triggering, part_of(progress, 0, 0.2))
    found = extract_source(
        files.recording,
        triggers.onsets_s,
        triggers.amplitudes,
        extracting,
        part_of(progress, 0.2, 1),
    )
    results = {
        "triggers": triggers.result.model_dump(mode="json"),
        "extraction": found.result.model_dump(mode="json"),
    }
    return Tested.of(results, extracting.detector, found.arrays)


def scalp_deep_source(
    raw: RawLike,
    events: EventsLike | None = None,
    *,
    depth_recording: RawLike | None = None,
    cache: PathLike | None = None,
    progress: Progress | None = None,
    **params: Any,
) -> DeepSourceResult:
    """Test whether scalp EEG shows a source at the times of deep spikes, and on which electrode.

    The epochs around the triggers are tested with matched filters against the recording's own
    background. Without any trigger the recording is only screened, which finds far less.

    Parameters
    ----------
    raw : mne.io.Raw or path
        The continuous scalp EEG, at 120 Hz or more and with standard electrode names. It may
        hold depth channels too, and is never modified.
    events : path, DataFrame, mne.Annotations or array, optional
        The peaks of at least 12 deep spikes; see `seeg_evoked` for the forms. By default, the
        spikes of ``depth_channel``, or else the recording's own annotations and triggers.
    depth_recording : mne.io.Raw or path, optional
        The simultaneous SEEG, where it is a recording of its own.
    cache : path, optional
        A folder that keeps unpacked files between calls. By default a
        temporary one is used.
    progress : callable, optional
        Called with the share done, from 0 to 1, and the name of the stage.
    **params
        The parameters of the ``scalp-deep-source`` job, such as ``event_labels``,
        ``depth_channel="B1-B2"``, ``depth_offset_s``, ``channels``, ``alpha=0.01``, ``detector``
        or ``preset="ternisien-2023"``.

    Returns
    -------
    DeepSourceResult
        ``detected``, ``electrode``, ``p_value``, ``latency_ms`` and ``amplitude_uv``.

    Raises
    ------
    InputError
        If a file or a parameter cannot be used, or there are too few epochs for a verdict.

    References
    ----------
    Ternisien et al. (2023), for ICA of scalp EEG averaged on mesial temporal spikes.
    """
    settings, progress = parse_params(DeepSourceParams, params), progress or no_progress
    with open_study(raw, cache=cache) as study:
        depth = None
        if depth_recording is not None:
            depth = read_recording(depth_recording, study.cache, "depth_recording")
        files = ScalpFiles(study.recording, read_events(events, raw, study), depth)
        tested = _test(files, settings, progress)
    answer = tested.verdict(settings.components)
    report = partial(render_scalp, answer, tested.arrays, settings.shown(), library_provenance())
    progress(1, "done")
    return DeepSourceResult(answer, report, partial(_figure, answer, tested.arrays), settings.alpha)
