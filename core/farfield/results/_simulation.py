"""The truth of a simulation, and how well an analysis found it."""

from farfield._types import Answer
from farfield.results._network import Point, SourceMethod


class TrueSource(Answer):
    name: str
    position_mm: Point
    orientation: Point
    delay_ms: float
    spikes_s: list[float]


class SimulationResult(Answer):
    recording: str
    """The id of the new recording."""
    electrodes: str | None
    """The id of its electrodes, for SEEG."""
    frame: str
    sources: list[TrueSource]


class Match(Answer):
    truth: str
    source: str
    correlation: float
    """|R| over the spikes."""
    error_mm: float
    within_radius: bool


class MethodScore(Answer):
    method: SourceMethod
    matches: list[Match]
    """By the correlation of time courses."""
    missed: list[str]
    spurious: list[str]
    qofr: float
    """1 at best. A missed source counts as a flat time course."""
    qofl: float | None
    """1 at best, from distances in metres. Null where a source was missed."""
    cross_talk: float | None
    """|R| of the first two sources where only the first one spikes."""
    link_correlations: list[list[float]] | None
    """Partial correlations of the time courses of found links (rows) and true links (columns),
    in the order S1-S2, S1-S3, ..., S2-S3. Null where a source was missed."""
    link_qofr: float | None


class ScoreResult(Answer):
    methods: list[MethodScore]
    """One for each method that found a source."""
