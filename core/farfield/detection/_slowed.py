"""Time courses at a rate that is enough for spikes."""

from dataclasses import dataclass, replace
from fractions import Fraction

from farfield._types import Floats, Ints
from farfield.detection._labels import Spikes
from farfield.preprocessing._filters import Passband, filtered
from farfield.preprocessing._timeline import Timeline

_ENOUGH_HZ = 250.0


@dataclass(frozen=True)
class Slowed:
    courses: Floats
    timeline: Timeline
    original: Timeline

    @classmethod
    def of(cls, courses: Floats, timeline: Timeline) -> "Slowed":
        if (factor := int(timeline.sfreq_hz // _ENOUGH_HZ)) < 2:
            return cls(courses, timeline, timeline)
        passband = Passband(timeline.sfreq_hz, None, Fraction(1, factor))
        return cls(*filtered(courses, timeline, passband), timeline)

    def restored(self, spikes: Spikes) -> Spikes:
        """The spikes on the original samples."""

        def moved(samples: Ints) -> Ints:
            return self.original.samples(self.timeline.times(samples))

        measures = spikes.measures and replace(
            spikes.measures, events=moved(spikes.measures.events)
        )
        return replace(spikes, samples=moved(spikes.samples), measures=measures)
