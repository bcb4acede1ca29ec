"""The parameters of every job that reads a recording."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from farfield._types import Given

MontageKind = Literal["as_recorded", "average", "bipolar", "bipolar_non_contiguous"]
ChannelChoice = Literal["intracranial", "seeg", "ecog", "eeg", "meg", "mag", "grad"]

# The filter's length grows as 1 / low: at this edge it is 330 s.
_LOWEST_EDGE_HZ = 0.01


class SignalParams(Given):
    channels: list[str] | None = None
    """The channels to use, in this order. By default, the good channels of `channel_type`."""
    exclude: list[str] = Field([])
    """Channels to leave out."""
    channel_type: ChannelChoice | None = None
    """By default intracranial, else MEG, else scalp EEG. With electrodes, only channels that
    match a located contact are used."""
    montage: MontageKind = "as_recorded"
    """`bipolar` pairs 1-2, 2-3, 3-4 along each shaft; `bipolar_non_contiguous` pairs 1-2, 3-4."""
    band_hz: tuple[float, float] | None = (1.0, 70.0)
    """The pass band. A low edge of 0 gives a low-pass; null gives no filter."""
    resample_hz: Annotated[float, Field(ge=1, le=1e6)] | None = 256.0
    """The rate to go down to; a slower recording keeps its own. Null gives no resampling."""
    notch_hz: Annotated[float, Field(ge=10, le=1e6)] | Literal["auto"] | None = "auto"
    """The mains frequency, removed with its harmonics. `auto` removes the mains that is found, if
    it is within `band_hz`."""
    start_s: Annotated[float, Field(ge=0)] | None = None
    stop_s: Annotated[float, Field(gt=0)] | None = None
    annotation: Annotated[str, Field(min_length=1, max_length=1000)] | None = None
    """Use only the spans annotated with this text. One without a duration lasts until the next
    annotation."""
    reject: bool = True
    """Leave out flat, saturated and very noisy channels, and large artefacts."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.band_hz is not None:
            low, high = self.band_hz
            if not 0 <= low < high:
                raise ValueError("band_hz must be [low, high] with 0 <= low < high")
            if 0 < low < _LOWEST_EDGE_HZ or high < 10 * _LOWEST_EDGE_HZ:
                raise ValueError(
                    "band_hz needs a low edge of 0 or from 0.01 Hz, and a high from 0.1"
                )
        if self.start_s is not None and self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError("stop_s must be after start_s")
        if self.channels is not None and not self.channels:
            raise ValueError("channels is empty: name some, or leave it out")
        return self

    def is_default(self, name: str) -> bool:
        """Whether a parameter has its default value. Stored JSON cannot tell if it was chosen."""
        return bool(getattr(self, name) == type(self).model_fields[name].default)
