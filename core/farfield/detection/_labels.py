"""What a source is, how probably it is epileptic, and why."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from farfield._types import Floats, Ints
from farfield.detection import _model
from farfield.detection._discharge import Discharge, find_discharge, short_spectra
from farfield.detection._measures import FEWEST_SPIKES, Measures, measure
from farfield.preprocessing._timeline import Timeline
from farfield.results._separation import Label

_UNIFORM = 0.95  # a map's mean over its RMS
_FEWEST_CHANNELS_FOR_REFERENCE = 8  # on fewer, the map of a far source is even too
_BEYOND_DOUBT = 4.6  # the log odds of 99%
_IN_A_RHYTHM = np.log(3)  # a crest is 1.4 times the RMS of its rhythm, and a spike over 4 times
_ISOLATED = 0.3  # of the energy, in two half-seconds
_MOSTLY_MAINS = 0.5  # of the power
_CLEAR_SLOW_WAVE = np.log(1.5)  # a slow wave that is worth a mention
# What events are called when this is the main objection to them.
_LABEL_OF_OBJECTION: dict[str, Label] = {"pulse": "heart", "pop": "artefact"}


@dataclass(frozen=True)
class Spikes:
    """A time course's events, as the model judges them."""

    samples: Ints
    log_odds: float = -np.inf
    measures: Measures | None = None

    @property
    def probability(self) -> float:
        return float(expit(self.log_odds))


@dataclass(frozen=True)
class Verdict:
    """A source's label, with the reason in words."""

    label: Label
    reason: str
    spikes: Spikes
    discharge: Discharge | None = None

    @property
    def is_epileptic(self) -> bool:
        return self.label in ("spiking", "fast_discharge")

    @property
    def probability(self) -> float | None:
        """Of being epileptic. `None` for a fast discharge, which a model of spikes cannot judge."""
        if self.label == "fast_discharge":
            return None
        is_brain = self.label in ("spiking", "doubtful", "background")
        return np.floor(self.spikes.probability * 1e4) / 1e4 if is_brain else 0

    @property
    def evidence(self) -> float:
        """For ranking: the log odds, and among spikes past all doubt, their size and number."""
        spikes = self.spikes
        if spikes.measures is None:
            return -np.inf
        if spikes.log_odds < _BEYOND_DOUBT:
            return spikes.log_odds
        return (
            _BEYOND_DOUBT + 2 * max(spikes.measures.prominence, 0) + np.log(len(spikes.samples) + 1)
        )


def judge_spikes(
    course: Floats, pattern: Floats, timeline: Timeline, is_no_heart: Callable[[], bool] = bool
) -> Spikes:
    """Find the events of a time course with the map `pattern`, and judge them.

    Regular events are no objection if `is_no_heart()`, which is asked only then.
    """
    measures = measure(course, pattern, timeline)
    if measures is None:
        return Spikes(np.empty(0, int))
    if measures.pulse > _model.TERMS["pulse"].low and is_no_heart():
        measures = replace(measures, pulse=0.0)
    if len(measures.spikes) < FEWEST_SPIKES:
        return Spikes(measures.spikes)
    return Spikes(measures.spikes, _model.spike_model().log_odds(measures), measures)


def _mains_share(course: Floats, sfreq_hz: float) -> tuple[float, int]:
    """Give the share of the power at the mains and its harmonics, and whether 50 or 60 Hz."""
    part = course[: int(120 * sfreq_hz)]
    size = min(len(part), int(2 * sfreq_hz))
    frequency = np.fft.rfftfreq(size, 1 / sfreq_hz)
    power = short_spectra(part, size, size - size // 2).mean(axis=0)
    return max(
        (float(power[(frequency > 25) & (off < 1.5)].sum() / (power.sum() + 1e-30)), mains)
        for mains in (50, 60)
        for off in [np.abs((frequency + mains / 2) % mains - mains / 2)]
    )


def _loudest_share(course: Floats, sfreq_hz: float) -> float:
    """Give the share of the energy that the two largest half-seconds hold above the median."""
    starts = np.arange(0, len(course), max(1, int(sfreq_hz / 2)))
    energy = np.sort(np.add.reduceat(np.square(course, dtype=float), starts))
    return float((energy[-2:].sum() - 2 * np.median(energy)) / (energy.sum() + 1e-30))


def _in_words(spikes: Spikes, is_faint_train: bool) -> tuple[Label, str]:
    """Turn the model's judgement into a label and its reason."""
    count, measures = len(spikes.samples), spikes.measures
    if measures is None:
        return (
            "background",
            f"Only {count} sharp events: too few to judge." if count else "No spikes.",
        )
    if spikes.probability >= _model.EPILEPTIC:
        slow_wave = ", and a slow wave follows" if measures.slow_wave > _CLEAR_SLOW_WAVE else ""
        return "spiking", (
            f"{count} spikes interrupt their background. The clearest are "
            f"{np.exp(measures.prominence):.1f} SD above it{slow_wave}."
        )
    names = _model.spike_model().objections(measures) or ["prominence"]
    if spikes.probability >= _model.DOUBTFUL:
        return "doubtful", f"{count} events may be spikes, but {_said(names)}."
    if label := _LABEL_OF_OBJECTION.get(names[0]):
        return label, f"{count} sharp events, but {_said(names)}."
    if is_faint_train:
        return "doubtful", f"{count} faint peaks are too many for chance, but {_said(names)}."
    if measures.interruption < _IN_A_RHYTHM:
        names = list(dict.fromkeys(["interruption", names[0]]))
    return "background", f"{count} sharp events, but {_said(names)}."


def _said(objections: list[str]) -> str:
    return ", and ".join(_model.TERMS[name].objection for name in objections)


def judge(
    course: Floats,
    pattern: Floats,
    spikes: Spikes,
    timeline: Timeline,
    is_faint_train: bool = False,
) -> Verdict:
    """Label a source by its time course, its map, and the spikes found in it.

    `is_faint_train` says that a search found more peaks than chance gives. That keeps as doubtful
    a source whose single events are too small for the model.
    """
    share, mains = _mains_share(course, timeline.sfreq_hz)
    if share > _MOSTLY_MAINS:
        return Verdict(
            "line_noise", f"{share:.0%} of its power is at the {mains} Hz mains.", spikes
        )
    evenness = abs(pattern.mean()) / np.sqrt(np.mean(pattern**2))
    if evenness > _UNIFORM and len(pattern) >= _FEWEST_CHANNELS_FOR_REFERENCE:
        return Verdict("reference", "It is nearly the same on every channel.", spikes)
    discharge = find_discharge(course, timeline)
    label, reason = _in_words(spikes, is_faint_train)
    if discharge and label != "spiking":
        reason = (
            f"A {discharge.frequency_hz:.0f} Hz rhythm starts at {discharge.onset_s:.1f} s "
            f"and lasts {discharge.duration_s:.1f} s."
        )
        return Verdict("fast_discharge", reason, spikes, discharge)
    if label == "background" and (loudest := _loudest_share(course, timeline.sfreq_hz)) > _ISOLATED:
        label, reason = "artefact", f"One or two isolated events hold {loudest:.0%} of its energy."
    return Verdict(label, reason, spikes, discharge)
