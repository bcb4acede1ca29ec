"""How samples laid end to end map to the recording's clock."""

from dataclasses import dataclass

import numpy as np

from farfield._types import Floats, Ints


@dataclass(frozen=True)
class Timeline:
    """Gap-free pieces of a recording, laid end to end. Nothing may be computed across a joint."""

    sfreq_hz: float
    starts_s: Floats
    """Each piece's start on the recording's clock."""
    bounds: Ints
    """Piece `k` is the samples `bounds[k]:bounds[k + 1]`."""

    @classmethod
    def whole(cls, n_samples: int, sfreq_hz: float) -> "Timeline":
        """Make the timeline of one piece that starts at zero."""
        return cls(sfreq_hz, np.zeros(1), np.array([0, n_samples]))

    @property
    def pieces(self) -> list[slice]:
        return [slice(int(a), int(b)) for a, b in zip(self.bounds, self.bounds[1:], strict=False)]

    @property
    def duration_s(self) -> float:
        return float(self.bounds[-1] / self.sfreq_hz)

    def times(self, samples: Ints) -> Floats:
        """Convert samples to seconds on the recording's clock."""
        piece = self._piece(samples)
        return self.starts_s[piece] + (samples - self.bounds[piece]) / self.sfreq_hz

    def samples(self, times_s: Floats) -> Ints:
        """Convert times to the nearest samples, or to -1 where no piece holds them."""
        half = 0.5 / self.sfreq_hz
        piece = np.maximum(np.searchsorted(self.starts_s - half, times_s, side="right") - 1, 0)
        offset = np.rint((times_s - self.starts_s[piece]) * self.sfreq_hz).astype(int)
        inside = (offset >= 0) & (offset < np.diff(self.bounds)[piece])
        return np.where(inside, self.bounds[piece] + offset, -1)

    def with_room(self, samples: Ints, before: int, after: int) -> Ints:
        """Keep the samples that have `before` and `after` more within their own piece."""
        piece = self._piece(samples)
        fits = (samples - before >= self.bounds[piece]) & (samples + after < self.bounds[piece + 1])
        return samples[fits & (samples >= 0)]

    def _piece(self, samples: Ints) -> Ints:
        return np.clip(
            np.searchsorted(self.bounds, samples, "right") - 1, 0, len(self.starts_s) - 1
        )
