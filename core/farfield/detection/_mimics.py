"""Tell the heart and the eyes from spikes, in MEG and scalp EEG.

A heart beats regularly, but so may a focus. It takes the ECG, or a field from outside the head, to
tell them apart.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal
from scipy.linalg import orth

from farfield._types import Bools, Floats, Ints
from farfield.detection._labels import Verdict
from farfield.detection._trains import epochs, robust_sd
from farfield.localization._scan import scan
from farfield.preprocessing._timeline import Timeline

_BEAT_INTERVALS_S = (0.3, 1.7)
_FEWEST_BEATS = 10
_WITH_BEAT_S = 0.08
_SHORTEST_BLINK_S = 0.09
_BLINK_SD = 5


@dataclass(frozen=True)
class Fields:
    brain: Floats
    """(points, 3, channels) of dipoles in the brain."""
    chest: Floats
    """(patterns, channels) that span the fields of the chest."""


@dataclass(frozen=True)
class Mimics:
    timeline: Timeline
    scales: Floats
    is_meg: bool
    fields: Fields | None = None
    frontal: Bools | None = None
    """The channels nearest to the eyes."""
    beats: Ints | None = None
    """The samples of the ECG's R waves."""
    eog: Floats | None = None
    """(channels, samples)."""

    def review(self, verdict: Verdict, course: Floats, pattern: Floats) -> Verdict:
        """The verdict, or a new one for a component of the heart, the eyes or the muscles."""
        if verdict.label == "line_noise":
            return verdict
        if reason := self._heart(verdict.train.samples, pattern):
            return replace(verdict, label="heart", reason=reason)
        if reason := self._eye(course, pattern / self.scales):
            return replace(verdict, label="eye", reason=reason)
        if verdict.label == "fast_discharge" and self.is_meg:
            reason = f"{verdict.reason} In MEG that is seldom a seizure, and often a muscle."
            return replace(verdict, label="background", reason=reason)
        return verdict

    def _heart(self, samples: Ints, pattern: Floats) -> str | None:
        if len(samples) < _FEWEST_BEATS:
            return None
        sfreq_hz = self.timeline.sfreq_hz
        if self.beats is not None and len(self.beats) >= _FEWEST_BEATS:
            after = np.clip(np.searchsorted(self.beats, samples), 1, len(self.beats) - 1)
            gaps = np.abs(samples - self.beats[[after - 1, after]]).min(axis=0)
            if (share := np.mean(gaps < _WITH_BEAT_S * sfreq_hz)) > 0.8:
                return f"{share:.0%} of its events fall on an R wave of the ECG."
        if self.fields is None:
            return None
        inside, outside = self._unexplained(self.fields, pattern)
        intervals = np.diff(samples) / sfreq_hz
        usual = np.median(intervals)
        steady = np.mean(np.abs(intervals / usual - 1) < 0.2) > 0.6
        like_pulse = steady and _BEAT_INTERVALS_S[0] < usual < _BEAT_INTERVALS_S[1]
        if like_pulse and (outside < min(inside, 0.25) or inside > 0.75):
            return f"It beats {60 / usual:.0f} times a minute, with no dipole in the brain."
        if outside < min(0.1, inside / 2):
            return "Its field comes from the chest."
        return None

    def _unexplained(self, fields: Fields, pattern: Floats) -> tuple[float, float]:
        """The shares of the map left by the best dipole in the brain, and by the chest."""
        inside = scan(fields.brain, np.diag(1 / self.scales), pattern[None]).max()
        unit = pattern / self.scales / np.linalg.norm(pattern / self.scales)
        return 1 - float(inside), 1 - float(
            np.sum((unit @ orth((fields.chest / self.scales).T)) ** 2)
        )

    def _eye(self, course: Floats, pattern: Floats) -> str | None:
        likeness = 0.0
        if self.eog is not None:
            sizes = np.linalg.norm(self.eog, axis=1) * np.linalg.norm(course) + 1e-30
            likeness = float(np.max(np.abs(self.eog @ course) / sizes))
        share = (
            0.0 if self.frontal is None else np.sum(pattern[self.frontal] ** 2) / np.sum(pattern**2)
        )
        if (likeness < 0.5 and share < 0.6) or self._width_s(course) < _SHORTEST_BLINK_S:
            return None
        if likeness >= 0.5:
            return f"Its slow events follow the EOG (correlation {likeness:.2f})."
        return f"Its events are slow, and {share:.0%} of its map lies next to the eyes."

    def _width_s(self, course: Floats) -> float:
        """The width at half height of the mean large event; 0 where there is none."""
        half = int(0.3 * self.timeline.sfreq_hz)
        peaks = signal.find_peaks(np.abs(course), _BLINK_SD * robust_sd(course), distance=half + 1)[
            0
        ]
        if len(peaks) < 2:
            return 0.0
        mean = np.sign(course[peaks]) @ epochs(course, peaks, half)
        # Filtering sinks the flanks of a blink, so its height counts from them.
        level = (mean[half] + max(mean[:half].min(), mean[half:].min())) / 2
        low = np.flatnonzero(np.r_[True, mean < level, True]) - 1 - half
        return float((low[low > 0].min() - low[low < 0].max() - 1) / self.timeline.sfreq_hz)
