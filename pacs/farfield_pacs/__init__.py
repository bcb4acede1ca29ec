"""Results as DICOM objects, and their way into a study."""
