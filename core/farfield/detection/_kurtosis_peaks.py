"""From the peaks of a kurtosis map to the sources of their spikes.

Kurtosis is highest where spikes are rarest, which is not always where they arise: a filter that
subtracts one source from another that fires with it makes a peak where nothing is. So each peak is
moved to where the beamformer's output of its own mean spike is greatest (Cheyne 2007).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from farfield._types import Floats, Ints
from farfield.detection._decimation import Decimated
from farfield.detection._labels import Verdict, judge
from farfield.detection._mimics import Mimics
from farfield.detection._spike_maps import locked_patterns
from farfield.localization._fit import Model
from farfield.localization._lcmv import Beamformer
from farfield.localization._leakage import SAME_MAP, OwnMap, dipoles_within, own_map
from farfield.localization._measured import MeasuredMap
from farfield.preprocessing._timeline import Timeline
from farfield.separation._whitening import Whitening

_MOST_FOCI = 12  # each costs the nulling filters a degree of freedom
_SAME_SIGNAL = 0.9  # the correlation above which two virtual electrodes show one source
_LEAST_FIT = 0.5  # the goodness of fit below which a map is taken for no dipole


@dataclass(frozen=True)
class Focus:
    peak: int
    """The point of the kurtosis map that led to it."""
    course: Floats
    """Of unit variance, with its spikes upward."""
    verdict: Verdict
    measured: MeasuredMap
    """On the signals."""


@dataclass(frozen=True)
class FocusSearch:
    """The search for spiking sources among a beamformer's virtual electrodes."""

    data: Floats
    """(signals, samples)."""
    timeline: Timeline
    whitening: Whitening
    to_rows: Floats
    model: Model
    beamformer: Beamformer
    mimics: Mimics

    @cached_property
    def _white(self) -> Floats:
        return self.whitening.apply(self.data)

    def virtual_electrode(self, weights: Floats) -> tuple[Floats, Floats, Verdict]:
        """Apply a spatial filter, and give its time course, its map and the verdict on it."""
        on_signals = weights @ self.to_rows
        pattern = self.whitening.covariance @ on_signals
        spread = np.sqrt(on_signals @ pattern)
        course = (on_signals / spread).astype(np.float32) @ self.data
        course -= course.mean()
        decimated = Decimated.of(course[None], self.timeline)
        spikes = decimated.restored(
            self.mimics.judge_spikes(decimated.courses[0], pattern, decimated.timeline)
        )
        sign = spikes.measures.polarity if spikes.measures else 1
        course, pattern = sign * course, sign * pattern / spread
        verdict = judge(course, pattern, spikes, self.timeline)
        return course, pattern, self.mimics.review(verdict, course, pattern, None)

    def _focus(self, peak: int, weights: Floats) -> Focus | None:
        course, _, verdict = self.virtual_electrode(weights)
        if verdict.label not in ("spiking", "doubtful"):
            return None
        samples = verdict.spikes.samples
        blocks = locked_patterns(self._white, samples, self.timeline.sfreq_hz)
        measured = MeasuredMap(blocks @ self.whitening.inverse.T, self.whitening.covariance)
        return Focus(peak, course, verdict, measured)

    def spiking(self, peaks: Ints) -> list[Focus]:
        """Keep the peaks with repeated spikes, less those that repeat a higher one's signal."""
        found: list[Focus] = []
        for peak in peaks:
            one = self._focus(int(peak), self.beamformer.weights(self.model.lead.grid[[peak]])[0])
            if one and all(np.mean(one.course * other.course) < _SAME_SIGNAL for other in found):
                found.append(one)
        return found

    def _own(self, focus: Focus, start: int) -> OwnMap:
        return own_map(
            self.model.lead, self.beamformer.whitener, self.to_rows, focus.measured, start
        )

    def _nearest(self, position: Floats) -> int:
        return int(np.linalg.norm(self.model.lead.space.points - position, axis=1).argmin())

    def _sources(self, candidates: list[Focus]) -> list[tuple[OwnMap, int]]:
        """Fit the distinct dipoles behind the peaks, each with the point that led to it.

        A source that always fires with another can be cancelled and have no peak. It still shows
        in the other's mean spike.
        """
        kept: list[tuple[OwnMap, int]] = []

        def keep(own: OwnMap, point: int) -> bool:
            apart = all(abs(own.white @ other.white) < SAME_MAP for other, _ in kept)
            if is_new := own.gof > _LEAST_FIT and apart and len(kept) < _MOST_FOCI:
                kept.append((own, point))
            return is_new

        fits = sorted(
            ((self._own(one, one.peak), one) for one in candidates), key=lambda p: -p[0].gof
        )
        for focus in [focus for own, focus in fits if keep(own, focus.peak)]:
            whitener = self.beamformer.whitener
            for own in dipoles_within(self.model.lead, whitener, self.to_rows, focus.measured):
                keep(own, self._nearest(own.position))
        return kept

    def refined(self, candidates: list[Focus]) -> list[Focus]:
        """Give one focus for each source, through a filter that nulls the others."""
        if not (sources := self._sources(candidates)):
            return []
        filters = self.beamformer.nulling(np.array([own.dipole_map for own, _ in sources]))
        found = []
        for (own, point), weights in zip(sources, filters, strict=True):
            if focus := self._focus(point, weights):
                measured = self._own(focus, self._nearest(own.position)).measured
                found.append(replace(focus, measured=measured))
        return found
