"""What a component is, and why."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from farfield._types import Floats
from farfield.detection._discharge import Discharge, find_discharge, short_spectra
from farfield.detection._janca import detect_spikes
from farfield.detection._trains import Train, align, describe_train
from farfield.preprocessing._timeline import Timeline

Label = Literal[
    "spiking", "fast_discharge", "line_noise", "reference", "heart", "eye", "artefact", "background"
]

_UNIFORM = 0.95
_FEWEST_CHANNELS_FOR_REFERENCE = 8


@dataclass(frozen=True)
class Verdict:
    label: Label
    reason: str
    train: Train
    discharge: Discharge | None = None

    @property
    def is_epileptic(self) -> bool:
        return self.label in ("spiking", "fast_discharge")


def janca_train(course: Floats, timeline: Timeline) -> Train:
    samples, sign = align(course, detect_spikes(course, timeline), timeline)
    return describe_train(sign * course, samples, timeline)


def _mains_share(course: Floats, sfreq_hz: float) -> tuple[float, int]:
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
    """The share of the energy that the two loudest half-seconds hold beyond their due."""
    starts = np.arange(0, len(course), max(1, int(sfreq_hz / 2)))
    energy = np.sort(np.add.reduceat(np.square(course, dtype=float), starts))
    return float((energy[-2:].sum() - 2 * np.median(energy)) / (energy.sum() + 1e-30))


def judge(course: Floats, pattern: Floats, train: Train, timeline: Timeline) -> Verdict:
    """Label a component by its time course, its map, and the spikes found in it."""
    count = len(train.samples)
    share, mains = _mains_share(course, timeline.sfreq_hz)
    if share > 0.5:
        return Verdict("line_noise", f"{share:.0%} of its power is at the {mains} Hz mains.", train)
    evenness = abs(pattern.mean()) / np.sqrt(np.mean(pattern**2))
    if evenness > _UNIFORM and len(pattern) >= _FEWEST_CHANNELS_FOR_REFERENCE:
        return Verdict("reference", "It is nearly the same on every channel.", train)
    discharge = find_discharge(course, timeline)
    if train.is_spiking:
        reason = (
            f"{count} spikes of one shape (similarity {train.similarity:.2f}), "
            f"{train.height:.1f} SD above its background."
        )
        return Verdict("spiking", reason, train, discharge)
    if discharge:
        reason = (
            f"A {discharge.frequency_hz:.0f} Hz rhythm starts at {discharge.onset_s:.1f} s "
            f"and lasts {discharge.duration_s:.1f} s."
        )
        return Verdict("fast_discharge", reason, train, discharge)
    if (loudest := _loudest_share(course, timeline.sfreq_hz)) > 0.3:
        reason = f"One or two isolated events hold {loudest:.0%} of its energy."
        return Verdict("artefact", reason, train)
    reason = f"{count} spike-like events, too few or too unlike." if count else "No spikes."
    return Verdict("background", reason, train)
