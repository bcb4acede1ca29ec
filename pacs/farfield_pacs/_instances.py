"""The report as an Encapsulated PDF and its figures as Secondary Capture, under the pseudonym."""

from importlib.metadata import version

from pydicom import Dataset, FileMetaDataset
from pydicom.uid import (
    EncapsulatedPDFStorage,
    ExplicitVRLittleEndian,
    SecondaryCaptureImageStorage,
)

from farfield.report._plates import Plate
from farfield.report._print import MARK, NOTICE
from farfield_pacs._identity import Pseudonym, clipped, file_under

SOFTWARE = {
    "Manufacturer": "Farfield",
    "ManufacturerModelName": "Farfield research software",
    "SoftwareVersions": version("farfield"),
}
SERIES_NUMBERS = {"report": 9001, "figures": 9002, "regions": 9003}


def document(owner: Pseudonym, title: str, pdf: bytes) -> Dataset:
    made = _instance(owner, EncapsulatedPDFStorage, "DOC", "report", 1)
    made.DocumentTitle = f"{MARK}: {title}"
    made.ConceptNameCodeSequence = []
    made.AcquisitionDateTime = None
    made.MIMETypeOfEncapsulatedDocument = "application/pdf"
    made.EncapsulatedDocument = pdf
    made.EncapsulatedDocumentLength = len(pdf)
    return finish(made, owner, f"{title}, report")


def capture(owner: Pseudonym, title: str, plate: Plate, number: int) -> Dataset:
    made = _instance(owner, SecondaryCaptureImageStorage, "OT", "figures", number)
    made.ImageType = ["DERIVED", "SECONDARY"]
    made.BodyPartExamined = "BRAIN"
    made.PatientOrientation = None
    made.ImageComments = f"{MARK}: {plate.title}. {NOTICE}"
    made.SamplesPerPixel, made.PhotometricInterpretation, made.PlanarConfiguration = 3, "RGB", 0
    made.BitsAllocated, made.BitsStored, made.HighBit, made.PixelRepresentation = 8, 8, 7, 0
    made.Columns, made.Rows = plate.picture.size
    made.add_new("PixelData", "OB", plate.picture.tobytes())
    return finish(made, owner, f"{title}, figures")


def _instance(owner: Pseudonym, class_uid: str, modality: str, series: str, number: int) -> Dataset:
    made = Dataset()
    made.file_meta = FileMetaDataset()
    made.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    made.SOPClassUID, made.Modality = class_uid, modality
    made.SeriesInstanceUID, made.SeriesNumber = owner.uid(series), SERIES_NUMBERS[series]
    made.SOPInstanceUID, made.InstanceNumber = owner.uid(series, number), number
    made.ConversionType = "WSD"
    # This attribute speaks only of text that identifies the patient.
    made.BurnedInAnnotation = "NO"
    for keyword, value in SOFTWARE.items():
        setattr(made, keyword, value)
    return made


def finish(instance: Dataset, owner: Pseudonym, description: str) -> Dataset:
    """Mark it as research, date it to the end of its workflow, and file it under the pseudonym."""
    study = owner.study
    instance.SeriesDescription = clipped(f"{MARK}: {description}")
    instance.ContentQualification = "RESEARCH"
    instance.SeriesDate = instance.ContentDate = instance.InstanceCreationDate = study["StudyDate"]
    instance.SeriesTime = instance.ContentTime = instance.InstanceCreationTime = study["StudyTime"]
    file_under(instance, study)
    return instance
