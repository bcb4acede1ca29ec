"""The kinds of file that can be uploaded."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from farfield._errors import InputError
from farfield._types import Answer, Given
from farfield.io._covariance import CovarianceOptions, CovarianceSummary, inspect_covariance
from farfield.io._open import open_contacts, open_recording, read_event_file
from farfield.io._options import ElectrodeOptions, EventOptions, RecordingOptions, parse_options
from farfield.io.anatomy._anatomy import AnatomyOptions, open_anatomy
from farfield.io.uploads._summaries import (
    AnatomySummary,
    ElectrodesSummary,
    EventsSummary,
    RecordingSummary,
    inspect_anatomy,
    summarise_contacts,
    summarise_events,
    summarise_recording,
)

Options = Mapping[str, Any]


class Companion(Protocol):
    """Another upload of the same subject, which an option names."""

    @property
    def path(self) -> Path: ...

    @property
    def options(self) -> Options: ...


Companions = Mapping[str, Companion]


def _as_given(options: Options, cache: Path, companions: Companions) -> dict[str, Any]:
    return dict(options)


@dataclass(frozen=True)
class UploadKind:
    """One kind of upload. For a new file and for each correction, the service does:

        options = kind.settle(options, cache, companions)
        summary = kind.inspect(path, options, cache, companions)

    and stores both. Options are plain JSON. An option marked `x-resource` holds the id of another
    upload, which `companions` gives under that kind's name. `settle` copies what is needed of a
    companion into the options, so that jobs open the file without it.
    """

    name: str
    plural: str
    options: type[Given]
    summary: type[Answer]
    inspect: Callable[[Path, Options, Path, Companions], Answer]
    settle: Callable[[Options, Path, Companions], dict[str, Any]] = _as_given


def _inspect_recording(
    path: Path, options: Options, cache: Path, companions: Companions
) -> RecordingSummary:
    return summarise_recording(open_recording(path, options, cache))


def _settle_electrodes(options: Options, cache: Path, companions: Companions) -> dict[str, Any]:
    if (stored := companions.get("anatomy")) is None:
        return dict(options)
    anatomy = open_anatomy(stored.path, stored.options, cache)
    if anatomy.voxel_to_scanner is None:
        raise InputError(
            "The anatomy holds no volume, or several that differ, so it cannot convert voxel "
            "indices. Upload the volume that the indices refer to on its own."
        )
    affine = anatomy.voxel_to_scanner.tolist()
    return {**options, "voxel_affine_mm": affine, "voxel_affine_frame": anatomy.frame}


def _inspect_electrodes(
    path: Path, options: Options, cache: Path, companions: Companions
) -> ElectrodesSummary:
    return summarise_contacts(open_contacts(path, options, cache))


def _inspect_events(
    path: Path, options: Options, cache: Path, companions: Companions
) -> EventsSummary:
    given = parse_options(EventOptions, options)
    return summarise_events(read_event_file(path, given, cache), given.show_labels)


UPLOADS: dict[str, UploadKind] = {
    kind.name: kind
    for kind in (
        UploadKind(
            "recording", "recordings", RecordingOptions, RecordingSummary, _inspect_recording
        ),
        UploadKind(
            "electrodes",
            "electrodes",
            ElectrodeOptions,
            ElectrodesSummary,
            _inspect_electrodes,
            _settle_electrodes,
        ),
        UploadKind("events", "events", EventOptions, EventsSummary, _inspect_events),
        UploadKind("anatomy", "anatomies", AnatomyOptions, AnatomySummary, inspect_anatomy),
        UploadKind(
            "covariance", "covariances", CovarianceOptions, CovarianceSummary, inspect_covariance
        ),
    )
}
