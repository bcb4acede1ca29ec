"""The evoked workflow of López-Madrona 2023: separate, test the responses, locate them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AliasChoices, Field, model_validator

from farfield._errors import InputError
from farfield._types import Floats, Progress, no_progress, part_of
from farfield.forward._setup import check_forward
from farfield.io._local_files import PathLike
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import Event, Recording
from farfield.localization._locator import LocateParams
from farfield.localization._seeg import check_geometry
from farfield.preprocessing._geometry import locate_montage
from farfield.preprocessing._selection import select_channels
from farfield.report._evoked import evoked_figure, render_evoked
from farfield.report._page import counted
from farfield.results._evoked import (
    EvokedLocalizationResult,
    EvokedNetwork,
    EvokedResult,
    EvokedSource,
)
from farfield.results._network import LocatedSource
from farfield.results._separation import SeparationResult
from farfield.workflows._inputs import ElectrodesLike, EventsLike, RawLike, open_study, read_events
from farfield.workflows._localization import regions_of
from farfield.workflows._params import parse_params, share, with_preset
from farfield.workflows._responses import (
    EvokedParams,
    ResponseParams,
    check_trials,
    find_responses,
    locate_responses,
)
from farfield.workflows._result import Drawing, Result, library_provenance
from farfield.workflows._separation import (
    SeparationParams,
    check_component_names,
    check_separation,
    separate,
)
from farfield.workflows._shafts import Position, channels_of, distances_mm, find_shafts
from farfield.workflows._study import Study

Preset = Literal["lopez-madrona-2023"]
PAPERS_TEST: dict[str, Any] = {
    "band_hz": None,
    "resample_hz": None,
    "reject": False,
    "refine": False,
    "alpha": 1.0,
}
_PRESETS = {"lopez-madrona-2023": PAPERS_TEST | {"weighting": "none", "head_model": "bem3"}}
_FEWEST_CONTACTS = 8


class SeegEvokedParams(ResponseParams, LocateParams, SeparationParams):
    preset: Preset | None = None
    """The paper's own settings, for every parameter that is not given."""
    centre_mm: Position | None = Field(
        None, validation_alias=AliasChoices("centre_mm", "center_mm")
    )
    """Use only the contacts around this point, in the electrodes' frame. By default, all."""
    radius_mm: float = Field(40.0, gt=0, le=500)
    """How far from `centre_mm` a contact may lie."""
    exclude_shafts: list[str] = Field([], max_length=256)
    """Shafts to leave out."""

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        return with_preset(given, _PRESETS)

    @model_validator(mode="after")
    def _radius_has_a_centre(self) -> Self:
        if self.centre_mm is None and not self.is_default("radius_mm"):
            raise ValueError("radius_mm needs centre_mm")
        return self


def plain_ica(
    recording: Recording, contacts: Contacts, params: SeparationParams, exclude: list[str]
) -> SeparationParams:
    """The parameters of ICA without the search for spikes, and without the channels `exclude`."""
    # The default band is narrowed for a slow recording, but would be refused as the step's own.
    band_hz = select_channels(recording, contacts, params).passband.band_hz
    exclude = list(dict.fromkeys([*params.exclude, *exclude]))
    return share(params, SeparationParams, band_hz=band_hz, exclude=exclude, refine=False)


def unused_channels(
    recording: Recording, contacts: Contacts, params: SeegEvokedParams
) -> list[str]:
    """The channels on excluded shafts, or outside the sphere."""
    unused = np.isin(contacts.shafts, find_shafts(params.exclude_shafts, contacts))
    if params.centre_mm is not None:
        unused |= distances_mm(contacts.positions, params.centre_mm) > params.radius_mm
    if unused.any() and (left := np.sum(~unused)) < _FEWEST_CONTACTS:
        raise InputError(
            f"{left} contacts are left, and locating takes {_FEWEST_CONTACTS}. Raise radius_mm, "
            f"leave out fewer shafts, or check that centre_mm is in the frame '{contacts.frame}'."
        )
    return channels_of(recording, contacts, unused.tolist())


def shown_params(params: EvokedParams) -> dict[str, Any]:
    """The parameters for a report, without the labels, whose text may name the patient."""
    hidden = {"event_labels": "(given)"} if params.event_labels else {}
    return params.model_dump(mode="json") | hidden


def join_evoked_steps(
    separated: SeparationResult,
    evoked: EvokedResult,
    located: EvokedLocalizationResult,
    params: SeegEvokedParams,
) -> EvokedNetwork:
    """The answer of the workflow, from the results of its three steps."""
    # Maps measured from the trials do not suffer from a recording that is short for ICA.
    notes = [w for w in separated.warnings if not (params.refine and "ICA" in w)]
    return EvokedNetwork(
        frame=located.frame,
        sources=[
            EvokedSource(**source.model_dump(), out_strength=0, n_spikes=0, response=response)
            for source, response in zip(located.sources, evoked.responses, strict=False)
        ],
        links=[],
        steps={},
        warnings=list(dict.fromkeys([*notes, *evoked.warnings, *located.warnings])),
        n_trials=evoked.n_trials,
        window_ms=evoked.window_ms,
        channels=separated.channels,
        components=evoked.components,
        evoked_peak=located.evoked_peak,
        peak_latency_ms=evoked.peak_latency_ms,
    )


class SeegEvokedResult(Result[EvokedNetwork]):
    """Located responses to events, with their single trials."""

    def __init__(
        self,
        answer: EvokedNetwork,
        report: Callable[[], str],
        drawing: Drawing,
        trials: Mapping[str, NDArray[Any]],
    ) -> None:
        super().__init__("SEEG evoked responses", answer, report, drawing)
        self._trials = trials

    @property
    def sources(self) -> list[EvokedSource]:
        """The responses, the strongest first. Empty when nothing responds.

        Each has a ``name``, ``position_mm``, ``confidence_radius_mm`` (95%), ``gof``, the
        ``reliability`` of its position with ``reasons``, and a ``response`` with ``latency_ms``,
        ``amplitude`` in volts on ``peak_channel``, and ``p_value``.
        """
        return list(self._answer.sources)

    @property
    def evoked_peak(self) -> LocatedSource | None:
        """For comparison, the dipole of the channels' mean at its peak, if anything responds."""
        return self._answer.evoked_peak

    @property
    def n_trials(self) -> int:
        """The events whose whole window lies in usable data."""
        return self._answer.n_trials

    @property
    def frame(self) -> str:
        """The coordinate frame of every position."""
        return self._answer.frame

    @property
    def warnings(self) -> list[str]:
        """What to bear in mind about the inputs and the fit."""
        return list(self._answer.warnings)

    def trials(self, name: str) -> tuple[Floats, Floats]:
        """Get the single trials of a source.

        Returns
        -------
        times_s : ndarray, shape (times,)
            Seconds from the event.
        values : ndarray, shape (trials, times)
            What the source puts on its ``peak_channel``, in volts.
        """
        names = self._trials["names"].tolist()
        if name not in names:
            raise InputError(
                f"There is no response {name!r}. The responses are: {', '.join(names) or 'none'}."
            )
        return self._trials["times_s"].copy(), self._trials["trials"][names.index(name)].copy()

    def _summary(self) -> tuple[str, list[list[str]], list[str]]:
        header = [
            "Source",
            "x, y, z (mm)",
            "95% radius (mm)",
            "Location",
            "Peak (ms)",
            "Peak (µV)",
            "p",
        ]
        rows = [
            [
                one.name,
                ", ".join(f"{value:.1f}" for value in one.position_mm),
                f"{one.confidence_radius_mm:.1f}",
                one.reliability,
                f"{one.response.latency_ms:.0f}",
                f"{one.response.amplitude * 1e6:.1f}",
                f"{one.response.p_value:.2g}",
            ]
            for one in self.sources
        ]
        return (
            f"{counted(len(rows), 'response')} in {self.n_trials} trials (frame: {self.frame})",
            [header, *rows] if rows else [],
            [f"Warning: {note}" for note in self.warnings],
        )


def _analyse(
    study: Study, events: Sequence[Event] | None, params: SeegEvokedParams, progress: Progress
) -> SeegEvokedResult:
    recording, contacts = study.recording, study.contacts
    assert contacts is not None
    ica = plain_ica(recording, contacts, params, unused_channels(recording, contacts, params))
    testing, locating = share(params, ResponseParams), share(params, LocateParams)
    check_separation(recording, contacts, ica)
    selection = select_channels(recording, contacts, ica)
    check_component_names(params.components, len(selection.montage.names))
    check_trials(recording, selection, events, testing)
    planned = locate_montage(selection.montage, recording, contacts)
    check_geometry(planned)
    check_forward(planned.contacts, study.anatomy, locating)

    separation = separate(recording, contacts, ica, part_of(progress, 0, 0.5))
    found = find_responses(
        recording, contacts, separation, ica, events, testing, part_of(progress, 0.5, 0.75)
    )
    geometry = locate_montage(separation.montage, recording, contacts)
    located = locate_responses(
        found.result,
        found.maps,
        geometry,
        contacts,
        study.anatomy,
        study.cache,
        locating,
        part_of(progress, 0.75, 1),
    )
    network = join_evoked_steps(separation.result, found.result, located.result, params)
    regions = regions_of(located.found, located.locator)
    report = partial(
        render_evoked,
        network=network,
        trials=found.trials,
        contacts=geometry.contacts,
        regions=regions,
        params=shown_params(params),
        provenance=library_provenance(),
    )
    progress(1, "done")
    figure = partial(evoked_figure, network, geometry.contacts, regions)
    return SeegEvokedResult(network, report, figure, found.trials)


def seeg_evoked(
    raw: RawLike,
    electrodes: ElectrodesLike | None = None,
    events: EventsLike | None = None,
    anatomy: PathLike | None = None,
    *,
    frame: str | None = None,
    unit: str | None = None,
    cache: PathLike | None = None,
    progress: Progress | None = None,
    **params: Any,
) -> SeegEvokedResult:
    """Find the sources of an SEEG recording that respond to events, and locate them.

    ICA separates the channels, and responses are tested against random signs of the trials.
    Each is located by a dipole scan, also away from the contacts.

    Parameters
    ----------
    raw : mne.io.Raw or path
        The continuous recording, which is never modified; see `seeg_network`.
    electrodes : path, DataFrame, mapping, DigMontage or Contacts, optional
        The contacts' positions; see `read_contacts`. By default, the recording's montage.
    events : path, DataFrame, mne.Annotations or array, optional
        At least 12. An array of shape (events, 3) is MNE's: its samples include ``first_samp``,
        and its codes become labels such as ``"2"``. One of shape (events,) holds seconds from
        the first sample. Annotations are timed as by ``Raw.set_annotations``. By default, the
        recording's own annotations and triggers. Those with the commonest label are used.
    anatomy : path, optional
        A FreeSurfer subject's folder, or a volume, surface or zip; see `seeg_network`.
    frame, unit : str, optional
        Of the contacts' positions; see `read_contacts`.
    cache : path, optional
        A folder that keeps head models and unpacked files between calls. By default a
        temporary one is used.
    progress : callable, optional
        Called with the share done, from 0 to 1, and the name of the stage.
    **params
        The parameters of the ``seeg-evoked`` job, such as ``event_labels``,
        ``window_s=(-0.2, 0.8)``, ``alpha``, ``centre_mm`` with ``radius_mm``, ``exclude_shafts``,
        ``grid_mm`` or ``preset="lopez-madrona-2023"``.

    Returns
    -------
    SeegEvokedResult
        The responses, the strongest first, with positions in millimetres in the contacts' frame.

    Raises
    ------
    InputError
        If a file or a parameter cannot be used, or there are too few trials.

    References
    ----------
    López-Madrona et al. (2023), for ICA of SEEG to find responses far from the contacts.
    """
    settings = parse_params(SeegEvokedParams, params)
    with open_study(
        raw, electrodes, anatomy, frame=frame, unit=unit, cache=cache, needs_contacts=True
    ) as study:
        return _analyse(study, read_events(events, raw, study), settings, progress or no_progress)
