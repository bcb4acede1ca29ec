"""The parameters of measuring links between signals."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from farfield.connectivity._spectral import SPECTRAL
from farfield.preprocessing._params import SignalParams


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
