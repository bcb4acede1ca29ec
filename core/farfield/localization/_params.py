"""The parameters of locating components, an evoked peak or a beamformer's sources."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from farfield._types import Given
from farfield.localization._lcmv import Orientation
from farfield.localization._locator import Inverse, LocateParams
from farfield.localization._sensor_array import Implanted, Outside
from farfield.preprocessing._params import SignalParams

Seconds = Annotated[float, Field(ge=-60, le=60)]
Millimetres = Annotated[float, Field(ge=-1000, le=1000)]


class BeamformerParams(Given):
    regularization: float = Field(0.05, ge=0, le=10)
    """The share of the covariance's mean eigenvalue that the beamformer adds to its diagonal."""
    orientation: Orientation = "snr"
    """A virtual electrode lies along its greatest `power`, or its greatest power over noise."""
    refine: bool = True
    """Measure each source's map at its own spikes, and move kurtosis peaks to fit that map."""
    unmix: bool = False
    """Run ICA on the virtual electrodes, and give each the component that is most like it."""


class PeakParams(Given):
    event_labels: list[str] | None = Field(None, min_length=1, max_length=1000)
    """The events to average, by default the commonest; or one condition of an evoked file."""
    window_s: tuple[Seconds, Seconds] | None = None
    """Where to seek the evoked peak, from the event. Two equal times name one latency."""


class LocalizationParams(PeakParams, BeamformerParams, LocateParams, SignalParams):
    method: Literal[Inverse, "lcmv"] = "dipole_scan"
    components: list[str] | None = Field(None, max_length=128)
    """The components to locate. By default, those that the separation chose."""
    merge_phases: bool = False
    """Give one entry for the components that are phases of one spike at one place."""
    min_gof: float = Field(0, ge=0, lt=1)
    """A component that a dipole fits less well is unreliable, and later steps pass it over."""
    grid_mm: float | None = Field(None, ge=1.5, le=10)  # type: ignore[assignment]
    """The spacing of the source space: by default 3.5 for SEEG, and 7 for MEG and scalp EEG."""
    points_mm: list[tuple[Millimetres, Millimetres, Millimetres]] | None = Field(
        None, min_length=1, max_length=128
    )
    """For `lcmv`: give virtual electrodes here, in the result's frame, and seek no others."""

    @model_validator(mode="after")
    def _window_in_order(self) -> Self:
        if self.window_s and self.window_s[0] > self.window_s[1]:
            raise ValueError("window_s must be [start, stop] with start <= stop")
        return self

    def head(self, placed: Implanted | Outside) -> LocateParams:
        given = self.model_dump(include=set(LocateParams.model_fields))
        return LocateParams.model_validate(given | {"grid_mm": self.grid_mm or placed.grid_mm})
