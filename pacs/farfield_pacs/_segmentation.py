"""Confidence regions as a DICOM Segmentation, with stand-ins for the UIDs of the MR series."""

import copy
from collections.abc import Mapping, Sequence

import highdicom
import numpy as np
from PIL import ImageColor
from pydicom import Dataset
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code
from pydicom.uid import MRImageStorage
from pydicom.valuerep import DSfloat

from farfield._types import Floats
from farfield.report._print import MARK
from farfield_pacs._exchange import Images
from farfield_pacs._identity import Pseudonym, clipped, stand_in
from farfield_pacs._instances import SERIES_NUMBERS, SOFTWARE, finish
from farfield_pacs._regions import Region

_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
_PER_FRAME = ("SegmentIdentificationSequence", "PlanePositionSequence", "DerivationImageSequence")
_FAMILY = Code("SOURCE", "99FARFIELD", "Electromagnetic source localization")


def segmentation(
    owner: Pseudonym, images: Images, regions: Sequence[Region], colours: Mapping[str, str]
) -> Dataset:
    indices = sorted({index for region in regions for index in region.slices(images)})
    masks = np.zeros((len(indices), images.rows, images.columns, len(regions)), np.uint8)
    for number, region in enumerate(regions):
        for index in region.slices(images):
            masks[indices.index(index), ..., number] = region.mask(images, index)
    made = highdicom.seg.Segmentation(
        source_images=[_source_image(owner, images, index) for index in indices],
        pixel_array=masks,
        segmentation_type="BINARY",
        segment_descriptions=[
            _description(number, region, colours[region.source.name])
            for number, region in enumerate(regions, 1)
        ],
        series_instance_uid=owner.uid("regions", images.sha256),
        series_number=SERIES_NUMBERS["regions"],
        sop_instance_uid=owner.uid("regions", images.sha256, 1),
        instance_number=1,
        manufacturer=SOFTWARE["Manufacturer"],
        manufacturer_model_name=SOFTWARE["ManufacturerModelName"],
        software_versions=SOFTWARE["SoftwareVersions"],
        device_serial_number="0",
        content_label="RESEARCH",
        content_description=f"{MARK}: 95% confidence regions",
    )
    # highdicom draws this UID at random, and notes the time in the equipment that it adds.
    for item in (*made.DimensionOrganizationSequence, *made.DimensionIndexSequence):
        item.DimensionOrganizationUID = owner.uid("dimensions", images.sha256)
    del made.ContributingEquipmentSequence
    _state_in_each_frame(made)
    return finish(made, owner, "confidence regions")


def _state_in_each_frame(made: Dataset) -> None:
    """highdicom shares what all frames agree on, but readers look for these in the frames."""
    (shared,) = made.SharedFunctionalGroupsSequence
    for keyword in _PER_FRAME:
        if keyword in shared:
            for frame in made.PerFrameFunctionalGroupsSequence:
                frame.add(copy.deepcopy(shared[keyword]))
            del shared[keyword]


def _description(number: int, region: Region, colour: str) -> highdicom.seg.SegmentDescription:
    description = highdicom.seg.SegmentDescription(
        segment_number=number,
        segment_label=clipped(f"{region.name} ({region.source.reliability}, research)"),
        segmented_property_category=codes.SCT.SpatialAndRelationalConcept,
        segmented_property_type=codes.DCM.RegionInSpace,
        algorithm_type="AUTOMATIC",
        algorithm_identification=highdicom.AlgorithmIdentificationSequence(
            "Farfield", _FAMILY, SOFTWARE["SoftwareVersions"]
        ),
        display_color=highdicom.color.CIELabColor.from_rgb(*ImageColor.getrgb(colour)[:3]),
    )
    description.SegmentDescription = (
        f"{MARK}. The 95% confidence region of a source's position, {region.radius_mm:.1f} mm in "
        "radius. It is not the extent of the source, nor of a lesion."
    )
    return description


def _decimals(values: Floats) -> list[DSfloat]:
    return [DSfloat(value, auto_format=True) for value in np.round(values, 8)]


def _source_image(owner: Pseudonym, images: Images, index: int) -> Dataset:
    """As much of one slice's header as highdicom reads."""
    affine = _RAS_TO_LPS @ images.affine_mm
    along_row, along_column, across = affine[:3, :3].T
    spacing = np.linalg.norm([along_column, along_row], axis=1)
    directions = np.array([along_row / spacing[1], along_column / spacing[0]])
    image = Dataset()
    # `finish` fills in the patient and the study.
    for keyword in owner.study:
        setattr(image, keyword, None)
    image.StudyInstanceUID = owner.study["StudyInstanceUID"]
    image.Modality, image.SOPClassUID = "MR", MRImageStorage
    image.SOPInstanceUID = stand_in(images, index)
    image.SeriesInstanceUID = stand_in(images, "series")
    image.FrameOfReferenceUID = stand_in(images, "frame")
    image.Rows, image.Columns = images.rows, images.columns
    image.PixelSpacing = _decimals(spacing)
    image.SliceThickness = _decimals(np.abs([across @ np.cross(*directions)]))[0]
    image.SpacingBetweenSlices = image.SliceThickness
    image.ImageOrientationPatient = _decimals(directions.ravel())
    image.ImagePositionPatient = _decimals(affine[:3, 3] + index * across)
    return image
