"""DICOM files: MR series and EEG waveforms."""
