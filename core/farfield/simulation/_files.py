"""Write simulated SEEG as a lab would export it."""

from collections.abc import Sequence
from pathlib import Path

import edfio

from farfield._types import Floats
from farfield.io.electrodes._contacts import Contacts


def write_edf(path: Path, names: Sequence[str], data: Floats, sfreq_hz: float) -> Path:
    signals = [
        edfio.EdfSignal(row.astype(float) * 1e6, sfreq_hz, label=name, physical_dimension="uV")
        for name, row in zip(names, data, strict=True)
    ]
    edfio.Edf(signals).write(path)
    return path


def write_contacts(path: Path, contacts: Contacts) -> Path:
    rows = [
        "\t".join([name, *(f"{value:.3f}" for value in position * 1e3)])
        for name, position in zip(contacts.names, contacts.positions, strict=True)
    ]
    path.write_text("\n".join(["name\tx\ty\tz", *rows, ""]), encoding="utf-8")
    return path
