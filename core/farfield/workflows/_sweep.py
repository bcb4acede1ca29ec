"""The sweep of López-Madrona 2023: from how far away ICA recovers a component."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pydantic import AliasChoices, Field, model_validator

from farfield._errors import InputError
from farfield._sources import Sources
from farfield._types import Floats, Progress, no_progress, part_of
from farfield.evoked._epochs import Trials, make_trials
from farfield.evoked._nested import nested_icas
from farfield.evoked._spheres import Sphere, correlations, share_of, subsets
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import Recording
from farfield.preprocessing._geometry import Geometry, locate_montage, middles
from farfield.preprocessing._load import Signals, load_signals
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._rounding import rounding_covariance
from farfield.preprocessing._selection import select_channels
from farfield.results._evoked import Response
from farfield.results._network import to_mm
from farfield.results._sweep import Change, SweepPartResult, SweepPoint, SweepResult, Trends
from farfield.separation._decompose import Method, Solver
from farfield.stats._trends import FEWEST_FOR_CHANGEPOINT, find_changepoint, slope
from farfield.workflows._params import share, with_preset
from farfield.workflows._responses import EvokedParams
from farfield.workflows._seeg_evoked import PAPERS_TEST, Preset, plain_ica
from farfield.workflows._separation import SeparationParams, check_component_names
from farfield.workflows._shafts import Position, channels_of, distances_mm, find_shafts

_PRESETS = {"lopez-madrona-2023": PAPERS_TEST | {"n_radii": None}}
_ICAS_PER_PART = 50  # all but the first of a part start warm
SPHERES: tuple[Sphere, ...] = ("growing", "shrinking")
_FEWEST_SAMPLES_PER_CHANNEL = 20
_FALLS_TO = 0.75
"""A changepoint is the reach if the correlation past it is under this share of that before."""


class SphereParams(SignalParams):
    component: str | None = Field(None, max_length=40)
    """The reference. By default the strongest local response, else the first chosen source."""
    centre_mm: Position | None = Field(
        None, validation_alias=AliasChoices("centre_mm", "center_mm")
    )
    """The spheres' centre, in the electrodes' frame. By default, the reference's peak contact."""
    exclude_shafts: list[str] = Field([], max_length=256)
    """Shafts to leave out, beside the one on which the reference peaks."""
    n_radii: int | None = Field(20, ge=6, le=1024)
    """The ICAs for each sphere. Null gives one for each contact."""
    method: Method = "infomax"
    seed: int = Field(0, ge=0, lt=2**32)
    max_iter: int = Field(500, ge=1, le=10_000)


class SweepPartParams(SphereParams):
    sphere: Sphere = "growing"
    part: int = Field(0, ge=0)
    n_parts: int = Field(1, ge=1, le=64)

    @model_validator(mode="after")
    def _part_exists(self) -> Self:
        if self.part >= self.n_parts:
            raise ValueError("part must be below n_parts")
        return self


class SweepParams(SphereParams, EvokedParams):
    preset: Preset | None = None
    """The paper's own settings, for every parameter that is not given."""
    shaft: str | None = Field(None, max_length=100)
    """The shaft through the source. The reference is separated from its contacts alone. By
    default it is separated from all contacts."""

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        return with_preset(given, _PRESETS)


@dataclass(frozen=True)
class Reference:
    """The component that the sweep tries to recover, and the contact on which it peaks."""

    name: str
    sources: Sources
    shaft: str
    position: Floats


def check_sweep(
    recording: Recording, contacts: Contacts, params: SweepParams, has_reference: bool
) -> None:
    """Refuse what the headers show to be impossible."""
    montage = select_channels(recording, contacts, params).montage
    if not has_reference:
        check_component_names([params.component] if params.component else None, len(montage.names))
    shafts = set(locate_montage(montage, recording, contacts).contacts.shafts)
    own = find_shafts([params.shaft] if params.shaft else [], contacts)
    if len(shafts - set(find_shafts(params.exclude_shafts, contacts)) | set(own)) < 2:
        raise InputError("A sweep takes a shaft beside that of the reference. Leave fewer out.")


def reference_ica(
    recording: Recording, contacts: Contacts, params: SweepParams
) -> SeparationParams:
    """The parameters of the ICA that gives the reference: of `shaft` alone, or of all shafts."""
    others = np.isin(contacts.shafts, find_shafts(params.exclude_shafts, contacts))
    if params.shaft is not None:
        others = ~np.isin(contacts.shafts, find_shafts([params.shaft], contacts))
    exclude = channels_of(recording, contacts, others.tolist())
    return plain_ica(recording, contacts, share(params, SeparationParams), exclude)


def count_parts(n_icas: int) -> int:
    return -(-n_icas // _ICAS_PER_PART)


def choose_reference(
    sources: Sources,
    components: Sources,
    responses: Sequence[Response] | None,
    geometry: Geometry,
    component: str | None,
) -> Reference:
    """Take the named component, else the strongest local response, else the first chosen source.

    A name that `sources` lacks is sought among ICA's own `components`.
    """
    wanted = list(sources.chosen)
    if responses is not None:
        wanted = [one.name for one in sorted(responses, key=lambda one: one.locality != "local")]
    if component is None and not wanted:
        raise InputError(
            "No source responds or spikes, so the sweep has no reference. Check the events and "
            "`shaft`, or name a `component`."
        )
    name = component or wanted[0]
    sources = sources if name in sources.names else components
    row = sources.rows([name])[0]
    assert sources.maps is not None
    values = sources.maps[geometry.rows, row]
    peak = int(np.abs(values - np.median(values)).argmax())
    shaft = geometry.contacts.shafts[np.abs(geometry.matrix[peak]).argmax()]
    alone = replace(sources, courses=sources.courses[[row]])
    return Reference(name, alone, shaft, middles(geometry)[peak])


def _aligned(reference: Reference, signals: Signals) -> Floats:
    """The reference at the signals' samples, and NaN where it has none."""
    times_s = signals.timeline.times(np.arange(signals.data.shape[1]))
    samples = reference.sources.timeline.samples(times_s)
    if np.sum(samples >= 0) < _FEWEST_SAMPLES_PER_CHANNEL * len(signals.data):
        raise InputError(
            f"The reference and the sweep share {np.sum(samples >= 0)} samples, too few for "
            f"{len(signals.data)} channels. Give both the same, longer time range."
        )
    return np.where(samples >= 0, reference.sources.courses[0, samples], np.nan)


def _best_match(
    courses: Floats, target: Floats, trials: Trials | None
) -> tuple[float, float | None]:
    known = np.isfinite(target)
    likeness = correlations(courses if known.all() else courses[:, known], target[known])
    best = round(float(likeness.max()), 4)
    if trials is None:
        return best, None
    means = trials.mean(np.array([courses[likeness.argmax()], np.nan_to_num(target)]))
    return best, round(float(correlations(means[:1], means[1])[0]), 4)


def _trials(arrays: Mapping[str, Floats] | None, signals: Signals) -> Trials | None:
    if arrays is None:
        return None
    start_s, stop_s = arrays["times_s"][[0, -1]]
    return make_trials(arrays["onsets_s"], signals.timeline, (start_s, stop_s))


def sweep_part(
    recording: Recording,
    contacts: Contacts,
    reference: Reference,
    trial_arrays: Mapping[str, Floats] | None,
    params: SweepPartParams,
    progress: Progress = no_progress,
) -> SweepPartResult:
    """Run ICA at neighbouring radii, and correlate each one's components with the reference.

    `trial_arrays` holds the `onsets_s` and `times_s` of the reference's trials, if it has any.
    """
    unused = np.isin(
        contacts.shafts, [reference.shaft, *find_shafts(params.exclude_shafts, contacts)]
    )
    exclude = [*params.exclude, *channels_of(recording, contacts, unused.tolist())]
    settings = params.model_copy(update={"exclude": exclude})
    signals = load_signals(recording, contacts, settings, part_of(progress, 0, 0.1))
    geometry = locate_montage(signals.montage, recording, contacts)
    rounding = rounding_covariance(recording, signals)
    centre_mm = params.centre_mm or to_mm(reference.position)
    target, trials = _aligned(reference, signals), _trials(trial_arrays, signals)
    every = subsets(distances_mm(middles(geometry), centre_mm), params.sphere, params.n_radii)
    own = sorted(share_of(every, params.part, params.n_parts), key=lambda one: len(one.rows))
    solver = Solver(params.method, params.seed, max_iter=params.max_iter)
    icas = nested_icas(
        signals.data,
        [geometry.rows[one.rows] for one in own],
        rounding,
        solver,
        signals.timeline.pieces,
    )
    points = []
    for done, subset in enumerate(own):
        progress(0.1 + 0.9 * done / len(own), f"ICA of {len(subset.rows)} channels")
        ica = next(icas)
        whole, evoked = _best_match(ica.courses, target, trials)
        points.append(
            SweepPoint(
                radius_mm=round(subset.radius, 2),
                n_channels=len(subset.rows),
                correlation=whole,
                evoked_correlation=evoked,
                converged=ica.converged,
            )
        )
    return SweepPartResult(
        reference=reference.name,
        shaft=reference.shaft,
        centre_mm=centre_mm,
        points=points if params.sphere == "growing" else points[::-1],
        warnings=signals.warnings,
    )


def _trends(radii_mm: Floats, values: Floats) -> Trends:
    best = int(values.argmax())
    return Trends(
        before_per_mm=slope(radii_mm[:best], values[:best]),
        after_per_mm=slope(radii_mm[best + 1 :], values[best + 1 :]),
    )


def _change(points: list[SweepPoint]) -> tuple[Change | None, float | None]:
    """The changepoint and the reach."""
    if len(points) < FEWEST_FOR_CHANGEPOINT:
        return None, None
    values = np.array([point.correlation for point in points])
    found = find_changepoint(values)
    change = Change(
        radius_mm=points[found.index].radius_mm,
        fitted=found.fitted.round(4).tolist(),
        bic_one=round(found.bic_one, 2),
        bic_two=round(found.bic_two, 2),
    )
    falls = values[found.index :].mean() < _FALLS_TO * values[: found.index].mean()
    return change, change.radius_mm if falls and found.bic_two < found.bic_one else None


def _warnings(
    parts: list[SweepPartResult], reference_contacts: Contacts, notes: Sequence[str]
) -> list[str]:
    warnings = [*(note for part in parts for note in part.warnings), *notes]
    if len(set(reference_contacts.shafts)) > 1:
        warnings.append(
            "The reference draws on the swept contacts too, which raises the correlations. Set "
            "`shaft` for an independent one."
        )
    if unsettled := sum(not point.converged for part in parts for point in part.points):
        warnings.append(f"{unsettled} of the ICAs did not converge. Raise max_iter.")
    return list(dict.fromkeys(warnings))


def join_parts(
    done: Sequence[tuple[Sphere, SweepPartResult]],
    reference_contacts: Contacts,
    notes: Sequence[str],
) -> SweepResult:
    """Join the parts, which come by rising radius, and find the best radius and the reach.

    `reference_contacts` are those that the reference was separated from, and `notes` its warnings.
    """
    parts = [part for _, part in done]
    curves: dict[Sphere, list[SweepPoint]] = {sphere: [] for sphere in SPHERES}
    for sphere, part in done:
        curves[sphere] += part.points
    if not (growing := curves["growing"]):
        raise InputError("Only one channel lies off the reference's shaft. Leave fewer out.")
    radii_mm, whole, evoked = np.array(
        [(one.radius_mm, one.correlation, one.evoked_correlation) for one in growing], float
    ).T
    changepoint, reach_mm = _change(curves["shrinking"])
    return SweepResult(
        frame=reference_contacts.frame,
        **parts[0].model_dump(include={"reference", "shaft", "centre_mm"}),
        growing=growing,
        shrinking=curves["shrinking"],
        best_radius_mm=radii_mm[whole.argmax()],
        best_correlation=whole.max(),
        trends=_trends(radii_mm, whole),
        evoked_trends=None if np.isnan(evoked).any() else _trends(radii_mm, evoked),
        changepoint=changepoint,
        reach_mm=reach_mm,
        steps={},
        warnings=_warnings(parts, reference_contacts, notes),
    )
