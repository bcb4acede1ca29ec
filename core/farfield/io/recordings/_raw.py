"""An `mne.io.Raw` as a recording."""

from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from farfield.io.recordings._channel_types import guess_types
from farfield.io.recordings._fif import from_mne
from farfield.io.recordings._recording import INTRACRANIAL, Recording

_UNTYPED = (".edf", ".bdf", ".gdf", ".eeg", ".dat")
"""The data files of formats that state no channel types, so that MNE calls every channel EEG."""


def read_raw(raw: mne.io.BaseRaw) -> Recording:
    """Where "eeg" is only the default of MNE's reader, types come from the names, as for a file."""
    with mne.use_log_level("error"):
        recording = from_mne(raw, [])
    suffix = Path(raw.filenames[0] or "").suffix.lower()
    if suffix not in _UNTYPED or any(c.type in INTRACRANIAL for c in recording.channels):
        return recording
    channels = tuple(
        replace(channel, type=guess, typed_by="name")
        if channel.type == "eeg" and not np.nan_to_num(sensor["loc"][:3]).any()
        else channel
        for channel, guess, sensor in zip(
            recording.channels, guess_types(recording.names), raw.info["chs"], strict=True
        )
    )
    return replace(recording, channels=channels, format="bdf" if suffix == ".bdf" else "memory")
