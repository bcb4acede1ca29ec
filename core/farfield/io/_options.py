"""What a user can say about an upload, when sending it or as a correction."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from farfield._errors import InputError
from farfield._types import Given
from farfield.io.recordings._recording import ChannelType


def _spelled(**aliases: str) -> BeforeValidator:
    """Accept any case and punctuation, and the given other names."""

    def canonical(value: object) -> object:
        if not isinstance(value, str):
            return value
        plain = re.sub(r"[\s_-]", "", value.lower().replace("µ", "u").replace("μ", "u"))
        return aliases.get(plain, plain)

    return BeforeValidator(canonical)


def _known_encoding(name: str) -> str:
    try:
        b"text\xff".decode(name, "replace")
    except (LookupError, ValueError):
        raise ValueError("use an encoding such as utf-8, latin-1, shift_jis or gbk") from None
    return name


Encoding = Annotated[str, Field(max_length=40), AfterValidator(_known_encoding)]
Name = Annotated[str, Field(min_length=1, max_length=100)]
VoltageUnit = Annotated[Literal["V", "mV", "uV", "nV"], _spelled(v="V", mv="mV", uv="uV", nv="nV")]
LengthUnit = Annotated[Literal["mm", "cm", "m", "voxel"], _spelled(voxels="voxel", vox="voxel")]
Frame = Annotated[
    Literal["mni", "scanner", "surface", "acpc", "head", "unknown"],
    _spelled(
        mni152="mni",
        scannerras="scanner",
        scanras="scanner",
        surfaceras="surface",
        tkras="surface",
        tkrras="surface",
    ),
]
_Row = tuple[float, float, float, float]


class Span(Given):
    start_s: float
    stop_s: float

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.stop_s <= self.start_s:
            raise ValueError("stop_s must be after start_s")
        return self


class _FileOptions(Given):
    encoding: Encoding | None = None
    """The encoding of the file's text, such as shift_jis. Detected if not given."""
    entry: Name | None = None
    """A part of the name of the file to read, where a zip holds several."""


class RecordingOptions(_FileOptions):
    unit: VoltageUnit | None = None
    """The unit of the EEG, SEEG and ECoG channels, where the file's is blank or wrong."""
    partial: bool = False
    """Read what there is of a file that was cut short."""
    units: dict[Name, VoltageUnit] = Field({})
    """The unit of single channels."""
    types: dict[Name, ChannelType] = Field({})
    """The type of single channels."""
    rename: dict[Name, Name] = Field({})
    """New names for channels, such as those of their contacts."""
    bad_channels: list[Name] = Field([])
    bad_spans: list[Span] = Field([], max_length=10_000)


class ElectrodeOptions(_FileOptions):
    unit: LengthUnit | None = None
    """Inferred from the contact pitch if not given."""
    frame: Frame | None = None
    """The frame of the positions. It is `unknown` unless given here or stated in the file."""
    anatomy: str | None = Field(None, json_schema_extra={"x-resource": "anatomy"})
    """The id of the volume that voxel indices refer to."""
    voxel_affine_mm: tuple[_Row, _Row, _Row, _Row] | None = None
    """The affine that converts voxel indices. It is taken from `anatomy` if that is given."""
    voxel_affine_frame: Frame = "scanner"
    """The frame that the affine leads to."""
    rename: dict[Name, Name] = Field({})
    """New names for contacts, such as those of their channels."""
    exclude: list[Name] = Field([])
    """Contacts to leave out."""


class EventOptions(_FileOptions):
    unit: Annotated[Literal["s", "ms", "sample"], _spelled(samples="sample")] | None = None
    """The unit of a table's onsets. Seconds, unless the header says otherwise."""
    show_labels: bool = False
    """Return labels that are free text, which may name the patient."""


G = TypeVar("G", bound=Given)


def parse_options(model: type[G], options: Mapping[str, Any] | Given) -> G:
    """Validate options against their model, and name each field that is wrong."""
    try:
        return model.model_validate(options if isinstance(options, Given) else dict(options))
    except ValidationError as error:
        faults = (f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors())
        raise InputError(f"The options are not valid. {'; '.join(faults)}.") from None
