"""Decimate time courses to a rate that is enough for spikes."""

from dataclasses import dataclass, replace
from fractions import Fraction

from farfield._types import Floats, Ints
from farfield.detection._labels import Spikes
from farfield.preprocessing._filters import Passband, filtered
from farfield.preprocessing._timeline import Timeline

_ENOUGH_HZ = 250.0  # three times the 80 Hz that the measures of a spike reach


@dataclass(frozen=True)
class Decimated:
    """Time courses (n_sources, n_samples) at a lower rate, and the timeline they came from."""

    courses: Floats
    timeline: Timeline
    original: Timeline

    @classmethod
    def of(cls, courses: Floats, timeline: Timeline) -> "Decimated":
        """Low-pass and decimate by a whole factor, to no less than `_ENOUGH_HZ`."""
        if (factor := int(timeline.sfreq_hz // _ENOUGH_HZ)) < 2:
            return cls(courses, timeline, timeline)
        passband = Passband(timeline.sfreq_hz, None, Fraction(1, factor))
        return cls(*filtered(courses, timeline, passband), timeline)

    def restored(self, spikes: Spikes) -> Spikes:
        """Move spikes from the decimated samples back to the original ones."""

        def moved(samples: Ints) -> Ints:
            return self.original.samples(self.timeline.times(samples))

        measures = spikes.measures and replace(
            spikes.measures, events=moved(spikes.measures.events)
        )
        return replace(spikes, samples=moved(spikes.samples), measures=measures)
