"""Results as DICOM objects, and the DIMSE and DICOMweb clients that talk to a PACS."""
