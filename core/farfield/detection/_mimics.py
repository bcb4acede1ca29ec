"""Tell the heart and the eyes from spikes, by what a recording holds besides their time course.

A heart beats regularly, but so may a focus. It takes the ECG, or a field from outside the head, to
tell them apart.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth
from scipy.special import logit

from farfield._types import Bools, Floats, Ints
from farfield.detection._labels import Spikes, Verdict, judge_spikes
from farfield.detection._measures import is_on_one_contact
from farfield.detection._model import DOUBTFUL
from farfield.detection._peaks import coincidence_share
from farfield.localization._dictionary import DipoleMaps
from farfield.localization._scan import scan
from farfield.preprocessing._epochs import (
    centred_offsets,
    cut_epochs,
)
from farfield.preprocessing._timeline import Timeline

_BEAT_INTERVALS_S = (0.3, 1.7)  # 35 to 200 beats a minute
_FEWEST_BEATS = 10  # fewer events can fall on R waves by chance
_WITH_BEAT_S = 0.08  # an event this near an R wave lies within its QRS complex
_BEAT_TOLERANCE, _STEADY_SHARE = 0.2, 0.6  # most of a pulse's intervals are near the usual one
_CLOSE_FIT, _FAIR_FIT, _NO_FIT = 0.1, 0.25, 0.75  # shares of a map that a fit leaves unexplained
_WITH_ARTEFACT_S = 0.1  # events this near each other count as one
_WITH_ARTEFACT = 0.8  # of a source's events; chance gives a heart a quarter
_ARTEFACTS = {
    "heart": "the heartbeat",
    "eye": "a movement of the eyes",
    "artefact": "a larger artefact",
}
_SHORTEST_BLINK_S = 0.055  # at half height; quick blinks last about 70 ms, and spikes under 40
_LIKE_EOG = 0.5  # a correlation with an EOG channel
_AT_THE_EYES = 0.45  # of a map's energy, three times the share of those channels
# With fewer channels some dipole fits any map. The heart's even slope fits less well than this.
_FEWEST_FOR_DIPOLE, _CLEAR_DIPOLE = 24, 0.85


@dataclass(frozen=True)
class Fields:
    brain: Floats
    """(points, 3, channels) of dipoles in the brain."""
    chest: Floats
    """(patterns, channels) that span the fields of the chest."""


@dataclass(frozen=True)
class Mimics:
    """What a recording offers to tell spikes from the heart, the eyes and the muscles."""

    timeline: Timeline
    scales: Floats
    is_intracranial: bool
    fields: Fields | None = None
    frontal: Bools | None = None
    """The channels nearest to the eyes."""
    beats: Ints | None = None
    """The samples of the ECG's R waves."""
    eog: Floats | None = None
    """(channels, samples)."""
    dipoles: DipoleMaps | None = None
    """Of intracranial contacts."""

    def judge_spikes(self, course: Floats, pattern: Floats, timeline: Timeline) -> Spikes:
        """Judge a source's events, with their regularity excused where it is no heart's."""
        scaled = pattern / self.scales
        return judge_spikes(course, scaled, timeline, lambda: self._rules_out_heart(pattern))

    def _rules_out_heart(self, pattern: Floats) -> bool:
        """Whether regular events may be excused.

        An ECG or MEG leaves the matter to `review`. In SEEG, a clear dipole settles it.
        """
        if self.fields is not None or self.beats is not None:
            return True
        if self.dipoles is None or len(pattern) < _FEWEST_FOR_DIPOLE or is_on_one_contact(pattern):
            return False
        unknown = self.dipoles.unknown
        projector = np.eye(len(pattern)) - unknown @ unknown.T
        return bool(scan(self.dipoles.gain, projector, pattern[None]).max() > _CLEAR_DIPOLE)

    def review(
        self, verdict: Verdict, course: Floats, pattern: Floats, on_sensors: Floats | None
    ) -> Verdict:
        """Relabel a component of the heart, the eyes or the muscles, and keep any other verdict.

        `on_sensors` is the recording weighted by the map. It shows whole a blink of which a
        filter for spikes has kept only the edge. It is `None` where that does not matter.
        """
        if verdict.label == "line_noise":
            return verdict
        if reason := self._heart(verdict.spikes.samples, pattern):
            return replace(verdict, label="heart", reason=reason)
        if verdict.label == "fast_discharge" and not self.is_intracranial:
            reason = (
                f"{verdict.reason} Outside the skull that is more often a muscle than a seizure."
            )
            return Verdict("background", reason, Spikes(verdict.spikes.samples))
        if self.is_intracranial or (measures := verdict.spikes.measures) is None:
            return verdict
        traces = [course] if on_sensors is None else [course, on_sensors]
        width_s = max(self._width_s(trace, measures.events) for trace in traces)
        if width_s < _SHORTEST_BLINK_S:
            return verdict
        if reason := self._eye(course, pattern / self.scales):
            return replace(verdict, label="eye", reason=reason)
        if self.frontal is None and verdict.label in ("spiking", "doubtful"):
            reason = (
                f"Its events last {width_s * 1e3:.0f} ms, as blinks and eye movements do. Give the "
                "electrodes' positions or standard names, to tell whether they lie at the eyes."
            )
            odds = min(verdict.spikes.log_odds, logit(DOUBTFUL))
            return Verdict("doubtful", reason, replace(verdict.spikes, log_odds=odds))
        return verdict

    def _heart(self, samples: Ints, pattern: Floats) -> str | None:
        """Say why these events are the heart's, or give `None` if they are not."""
        if len(samples) < _FEWEST_BEATS:
            return None
        sfreq_hz = self.timeline.sfreq_hz
        share = (
            0
            if self.beats is None
            else coincidence_share(samples, self.beats, _WITH_BEAT_S * sfreq_hz)
        )
        if share > _WITH_ARTEFACT:
            return f"{share:.0%} of its events fall on an R wave of the ECG."
        if self.fields is None:
            return None
        inside, outside = self._unexplained(self.fields, pattern)
        intervals = np.diff(samples) / sfreq_hz
        usual = np.median(intervals)
        steady = np.mean(np.abs(intervals / usual - 1) < _BEAT_TOLERANCE) > _STEADY_SHARE
        like_pulse = steady and _BEAT_INTERVALS_S[0] < usual < _BEAT_INTERVALS_S[1]
        if like_pulse and (outside < min(inside, _FAIR_FIT) or inside > _NO_FIT):
            return f"It beats {60 / usual:.0f} times a minute, with no dipole in the brain."
        if outside < min(_CLOSE_FIT, inside / 2):
            return "Its field comes from the chest."
        return None

    def _unexplained(self, fields: Fields, pattern: Floats) -> tuple[float, float]:
        """Give the shares of the map left by the best dipole in the brain, and by the chest."""
        inside = scan(fields.brain, np.diag(1 / self.scales), pattern[None]).max()
        unit = pattern / self.scales / np.linalg.norm(pattern / self.scales)
        return 1 - float(inside), 1 - float(
            np.sum((unit @ orth((fields.chest / self.scales).T)) ** 2)
        )

    def _eye(self, course: Floats, pattern: Floats) -> str | None:
        """Say why slow events are the eyes', or give `None` if they are not."""
        if self.eog is not None:
            sizes = np.linalg.norm(self.eog, axis=1) * np.linalg.norm(course) + 1e-30
            if (likeness := np.max(np.abs(self.eog @ course) / sizes)) >= _LIKE_EOG:
                return f"Its slow events follow the EOG (correlation {likeness:.2f})."
        if self.frontal is not None:
            share = np.sum(pattern[self.frontal] ** 2) / np.sum(pattern**2)
            if share >= _AT_THE_EYES:
                return f"Its events are slow, and {share:.0%} of its map lies next to the eyes."
        return None

    def _width_s(self, course: Floats, events: Ints) -> float:
        """Measure the events' median width at half of their height."""
        sfreq_hz = self.timeline.sfreq_hz
        half, near = int(0.4 * sfreq_hz), int(0.06 * sfreq_hz)
        widths = []
        for wave in cut_epochs(course, events, centred_offsets(half)):
            # Filtering sinks what surrounds a blink, so its height counts from just before.
            wave = wave - np.median(wave[half // 2 : half - near])
            peak = half - near + np.abs(wave[half - near : half + near + 1]).argmax()
            low = (
                np.flatnonzero(np.r_[True, wave * wave[peak] <= wave[peak] ** 2 / 2, True])
                - 1
                - peak
            )
            widths.append(low[low > 0].min() - low[low < 0].max() - 1)
        return float(np.median(widths) / sfreq_hz)


def without_residues(verdicts: list[Verdict], sizes: Floats, sfreq_hz: float) -> list[Verdict]:
    """Relabel sources that fire only with a larger artefact: separation leaves such residues."""
    artefacts = [
        (size, one)
        for size, one in zip(sizes, verdicts, strict=True)
        if one.label in _ARTEFACTS and one.spikes.measures
    ]

    def relabelled(size: float, verdict: Verdict) -> Verdict:
        if verdict.label in ("spiking", "doubtful") and len(verdict.spikes.samples):
            for other_size, other in artefacts:
                share = coincidence_share(
                    verdict.spikes.samples, other.spikes.samples, _WITH_ARTEFACT_S * sfreq_hz
                )
                if other_size > size and share > _WITH_ARTEFACT:
                    reason = f"{share:.0%} of its events come with {_ARTEFACTS[other.label]}."
                    return replace(verdict, label=other.label, reason=reason)
        return verdict

    return list(map(relabelled, sizes, verdicts))
