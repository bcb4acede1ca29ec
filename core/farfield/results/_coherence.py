"""The links between signals."""

from pydantic import Field

from farfield._types import Answer
from farfield.results._network import Link


class Node(Answer):
    name: str
    out_strength: float
    """The summed strength of the links that this signal leads."""


class Band(Answer):
    band_hz: tuple[float, float]
    links: list[Link]
    """Their lags and directions come from all the bands together."""
    strength: list[list[float]]
    p_value: list[list[float]] | None


class CoherenceResult(Answer):
    nodes: list[Node]
    """Leaders first: by how many signals follow, directly or not, and then by out-strength."""
    links: list[Link]
    """Strongest first."""
    strength: list[list[float]]
    """For all pairs, linked or not. Each matrix's rows and columns are in the order of `nodes`."""
    lag_ms: list[list[float]]
    """Positive when the row comes first."""
    direction: list[list[float]]
    """From -1 to 1; positive when the row leads."""
    p_value: list[list[float]] | None = None
    """From surrogates, corrected for all pairs and bands. Null where none were drawn."""
    bands: list[Band] = Field([])
    """For the spectral methods."""
    leader: str | None = None
    """The signal that leads in nine of ten resamplings. The spectral methods name none."""
    leader_stability: float | None = None
    """The share of resamplings in which the apparent leader leads, named or not."""
    n_windows: int
    warnings: list[str]
