"""Stored objects on their way out: as they are, or addressed to the linked study."""

import io
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from pydicom import Dataset, dcmread

from farfield_pacs._exchange import Link
from farfield_pacs._identity import address


def outgoing(artifacts: Mapping[str, Path], link: Link | None) -> Iterator[tuple[str, Dataset]]:
    """The report first. A Segmentation is left out unless it belongs on the link's series."""
    for name in sorted(artifacts, key=lambda name: (not name.startswith("report"), name)):
        if name.endswith(".dcm"):
            instance = dcmread(artifacts[name])
            if address(instance, link) if link else instance.Modality != "SEG":
                yield name, instance


def identified_zip(artifacts: Mapping[str, Path], link: Link) -> bytes:
    """Made in memory, since no file may hold the identity."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, instance in outgoing(artifacts, link):
            encoded = io.BytesIO()
            instance.save_as(encoded, enforce_file_format=True)
            archive.writestr(name, encoded.getvalue())
    return packed.getvalue()
