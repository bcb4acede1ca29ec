"""Stored objects on their way out: as they are, or addressed to the linked study."""

import io
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from pydicom import Dataset, dcmread

from farfield._errors import InputError
from farfield._types import Progress
from farfield_pacs._exchange import Archive, Link, confirm
from farfield_pacs._identity import address

KEPT = "Nothing is lost: the step 'objects' has the files, and exporting again makes no duplicates."


def outgoing(artifacts: Mapping[str, Path], link: Link | None) -> Iterator[tuple[str, Dataset]]:
    """Yield each object and its name, the report first.

    A Segmentation is left out unless it belongs on the link's series.
    """
    for name in sorted(artifacts, key=lambda name: (not name.startswith("report"), name)):
        if name.endswith(".dcm"):
            instance = dcmread(artifacts[name])
            if address(instance, link) if link else instance.Modality != "SEG":
                yield name, instance


def identified_zip(artifacts: Mapping[str, Path], link: Link) -> bytes:
    """Zip the addressed objects in memory, since no file may hold the identity."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, instance in outgoing(artifacts, link):
            encoded = io.BytesIO()
            instance.save_as(encoded, enforce_file_format=True)
            archive.writestr(name, encoded.getvalue())
    return packed.getvalue()


def send(
    artifacts: Mapping[str, Path], archive: Archive, link: Link | None, progress: Progress
) -> list[str]:
    """Store the objects in a PACS, and return their names. One refusal holds back no other."""
    if link:
        # The PACS may have corrected the name since, and must not get the old one back.
        link = link.model_copy(update={"study": confirm(link, archive)})
    sent, refused = [], []
    for done, (name, instance) in enumerate(outgoing(artifacts, link)):
        progress(done / len(artifacts), "sending")
        if why := archive.store(instance):
            refused.append(f"{name} ({why})")
        else:
            sent.append(name)
    if refused:
        raise InputError(
            f"The PACS refused {', '.join(refused)}, and accepted {', '.join(sent) or 'nothing'}. "
            f"Ask its administrator why. {KEPT}"
        )
    return sent
