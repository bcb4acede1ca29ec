"""The shapes in which responses to events are answered."""

from collections.abc import Iterable
from typing import Literal

from farfield._types import Answer
from farfield.results._localization import LocalizationResult
from farfield.results._network import LocatedSource, Network, RankedSource

Locality = Literal["local", "remote"]
Span = tuple[float, float]

TRIALS = "trials.npz"
PEAK = "peak"
"""The name of the map of the channels' mean at its peak."""


def in_ms(spans_s: Iterable[Span]) -> list[Span]:
    return [(round(start * 1e3, 1), round(stop * 1e3, 1)) for start, stop in spans_s]


class Response(Answer):
    name: str
    latency_ms: float
    amplitude: float
    """The mean's peak on `peak_channel`, in volts or tesla."""
    peak_channel: str
    locality: Locality | None
    """`local` when the map falls abruptly beside one contact. Null without depth contacts."""
    p_value: float
    """Against random signs of the trials, over all times and sources. At least 0.0005."""
    clear: bool
    """Whether it stands well above all that random signs gave."""
    added: bool = False
    """Whether it is a response only because `components` names it."""
    transient: bool
    """False for a rhythm that lasts through the window."""
    significant_ms: list[Span]
    """Where its t-test passes the local FDR for long enough."""


class ComponentTest(Answer):
    name: str
    locality: Locality | None
    largest_t: float
    significant_ms: list[Span]
    """Not empty when the component responds by the rule of López-Madrona 2023."""
    p_value: float


class EvokedResult(Answer):
    n_trials: int
    window_ms: Span
    refined: bool
    """Whether the responses' maps and time courses come from the trials rather than ICA."""
    responses: list[Response]
    """The strongest first."""
    components: list[ComponentTest]
    t_threshold: float | None
    """Where the local FDR reaches its level; null if nowhere."""
    peak_latency_ms: float
    """Where the channels' mean is largest."""
    warnings: list[str]


class EvokedLocalizationResult(LocalizationResult):
    evoked_peak: LocatedSource | None
    """The scan of the channels' mean at its peak. Null when nothing responds."""


class EvokedSource(RankedSource):
    response: Response


class EvokedNetwork(Network):
    sources: list[EvokedSource]  # type: ignore[assignment]
    """The strongest response first. Empty when nothing responds."""
    n_trials: int
    window_ms: Span
    channels: list[str]
    components: list[ComponentTest]
    evoked_peak: LocatedSource | None
    """For comparison, the scan of the channels' mean at its peak. Null when nothing responds."""
    peak_latency_ms: float
