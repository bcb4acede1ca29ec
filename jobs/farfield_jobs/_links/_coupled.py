"""What the `coherence` job takes and answers."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from farfield._types import Answer, Floats
from farfield.connectivity._graph import Graph
from farfield.connectivity._leader import STABLE, Leader
from farfield.connectivity._spectral import SPECTRAL
from farfield.preprocessing._params import SignalParams
from farfield.results._network import Link


class CoherenceParams(SignalParams):
    method: Literal["h2", "cross_correlation", "coherence", "imaginary_coherence", "wpli"] = "h2"
    """`cross_correlation` is R², and `coherence` is magnitude-squared."""
    components: list[str] | None = None
    """The sources to link. By default, those that their job chose."""
    window_s: float = Field(2.0, ge=0.05, le=60)
    """By default 2 for `h2`, and 1 for the other methods."""
    step_s: float = Field(1.0, ge=0.01, le=3600)
    max_lag_ms: float = Field(100.0, ge=10, le=1000)
    averaging: Literal["evidence", "plain"] = "evidence"
    """`evidence` weights windows by their transients and tests each link. `plain` is the mean over
    all windows, oriented by the direction index, as in Medina Villalon 2024."""
    threshold: float | None = Field(None, ge=0, le=1)
    """The least strength of a link. By default 0.2 for `plain`, and the test alone otherwise."""
    bands_hz: list[tuple[float, float]] | None = Field(None, min_length=1, max_length=32)
    """For the spectral methods. By default 1-4, 4-8, 8-13, 13-30 and 30-45 Hz."""
    n_surrogates: int | None = Field(None, ge=199, le=9999)
    """By default 999, except for `h2`, which then has a test in closed form."""
    seed: int = Field(0, ge=0, lt=2**32)
    """Of the surrogates."""

    @model_validator(mode="before")
    @classmethod
    def _window_of_method(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("method", "h2") != "h2":
            return {"window_s": 1.0, **given}
        return given

    @model_validator(mode="after")
    def _fits_method(self) -> Self:
        if self.bands_hz and self.method not in SPECTRAL:
            raise ValueError(f"bands_hz is for {', '.join(SPECTRAL)}. To filter, use band_hz.")
        if any(not 0 <= low < high for low, high in self.bands_hz or ()):
            raise ValueError("Each of bands_hz must be [low, high] with 0 <= low < high.")
        return self

    @model_validator(mode="after")
    def _lag_fits_window(self) -> Self:
        if self.max_lag_ms > 500 * self.window_s:
            raise ValueError("max_lag_ms is over half of window_s. Lengthen the window.")
        return self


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


def links_of(names: tuple[str, ...], graph: Graph) -> list[Link]:
    """Strongest first."""
    links = []
    for i, j in zip(*np.nonzero(np.triu(graph.linked)), strict=True):
        source, target = (i, j) if (graph.direction[i, j] or graph.lag_s[i, j]) >= 0 else (j, i)
        links.append(
            Link(
                source=names[source],
                target=names[target],
                strength=graph.strength[source, target],
                lag_ms=graph.lag_s[source, target] * 1000,
                direction=abs(graph.direction[source, target]),
            )
        )
    return sorted(links, key=lambda link: -link.strength)


def graph_result(
    names: tuple[str, ...],
    graph: Graph,
    p_value: Floats | None,
    n_windows: int,
    warnings: list[str],
    leader: Leader | None = None,
) -> CoherenceResult:
    order = graph.leaders_first()
    ordered, out_strength = np.ix_(order, order), graph.out_strength
    return CoherenceResult(
        nodes=[Node(name=names[i], out_strength=out_strength[i]) for i in order],
        links=links_of(names, graph),
        strength=graph.strength[ordered].tolist(),
        lag_ms=(graph.lag_s[ordered] * 1000).tolist(),
        direction=graph.direction[ordered].tolist(),
        p_value=None if p_value is None else p_value[ordered].tolist(),
        leader=names[leader.row] if leader and leader.stability >= STABLE else None,
        leader_stability=leader.stability if leader else None,
        n_windows=n_windows,
        warnings=warnings,
    )
