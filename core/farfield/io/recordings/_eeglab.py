"""EEGLAB datasets: a MATLAB file with the samples inside it, or beside it in an .fdt file."""

import json
import struct
import warnings
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from farfield._errors import InputError
from farfield.io import _limits
from farfield.io._archive import folder_for, read_head, write_once
from farfield.io._decoding import decoding
from farfield.io.recordings._corrections import stated_types
from farfield.io.recordings._recording import Event, Recording
from farfield.io.recordings._sample_files import Layout, read_binary

_COMPRESSED = 15
_FIELDS = ["EEG", "nbchan", "pnts", "trials", "srate", "chanlocs", "event", "data"]


def is_matlab(head: bytes) -> bool:
    return head.startswith(b"MATLAB")


def read_eeglab(
    path: Path, cache: Path, find_data: Callable[[str], Path | None], partial: bool
) -> Recording:
    """Open an EEGLAB dataset. `find_data` finds the .fdt file that it names.

    A MATLAB file can only be loaded whole, so it is turned once into files that need not be.
    """
    folder = folder_for(path, cache)
    if not (folder / "dataset.json").exists():
        with decoding("EEGLAB file"):
            _convert(path, folder)
    dataset = json.loads((folder / "dataset.json").read_bytes())
    data = folder / "samples" if dataset["data"] is None else find_data(dataset["data"])
    if data is None:
        raise InputError(
            "This EEGLAB dataset keeps its samples in an .fdt file, which is missing. Zip the "
            ".set and .fdt files together."
        )
    labels, rate, length = dataset["labels"], dataset["srate"], dataset["pnts"]
    layout = Layout(
        labels, [b"uV"] * len(labels), [1.0] * len(labels), rate, length * dataset["trials"]
    )
    events = [Event(*event) for event in dataset["events"]]
    events += [Event(k * length / rate, 0.0, "boundary") for k in range(1, dataset["trials"])]
    recording = read_binary(data, layout, events, "eeglab", partial)
    types = dict(zip(recording.names, dataset["types"], strict=True))
    return replace(recording, channels=stated_types(recording.channels, types))


def _convert(path: Path, folder: Path) -> None:
    from pymatreader import read_mat  # Slow to import, and rarely needed.

    _limits.MATLAB_BYTES.check(
        _loaded_bytes(path), "The EEGLAB file loads as", "Save the samples in an .fdt file"
    )
    with warnings.catch_warnings(action="ignore"):
        content = read_mat(str(path), variable_names=_FIELDS)
    eeg = content.get("EEG", content)
    if not isinstance(eeg, dict) or not {"srate", "nbchan", "pnts", "data"} <= set(eeg):
        raise InputError("This MATLAB file is not an EEGLAB dataset. Save it with EEGLAB as .set.")
    count, rate, trials = int(eeg["nbchan"]), float(eeg["srate"]), int(eeg.get("trials", 1))
    _limits.CHANNELS.check(count, "The header declares")
    _limits.SEGMENTS.check(trials, "The dataset has")
    if count < 1 or trials < 1 or not 1e-3 < rate < 1e7 or int(eeg["pnts"]) < 1:
        raise InputError("The EEGLAB dataset has no channels, samples or sampling rate.")
    channels = _records(eeg.get("chanlocs"))
    if len(channels) != count:
        channels = [{"labels": f"EEG {k + 1:03d}"} for k in range(count)]
    if not isinstance(eeg["data"], str):
        samples = np.asarray(eeg["data"], "<f4")
        if count > 1 and len(samples) != count:
            raise InputError("The EEGLAB dataset's samples do not match its number of channels.")
        write_once(folder / "samples", [samples.tobytes(order="F")])
    dataset = {
        "labels": [_text(channel.get("labels")) for channel in channels],
        "types": [_text(channel.get("type")) for channel in channels],
        "srate": rate,
        "pnts": int(eeg["pnts"]),
        "trials": trials,
        "events": _events(_records(eeg.get("event")), rate),
        "data": eeg["data"] if isinstance(eeg["data"], str) else None,
    }
    write_once(folder / "dataset.json", [json.dumps(dataset).encode()])


def _records(array: Any) -> list[dict[str, Any]]:
    """Convert a MATLAB struct array, which loads as a dictionary of lists or of values."""
    if not isinstance(array, dict) or not array:
        return list(array) if isinstance(array, list) else []
    columns = {
        key: list(value) if isinstance(value, list) or np.size(value) > 1 else [value]
        for key, value in array.items()
        if key in ("labels", "type", "latency", "duration")
    }
    count = max(map(len, columns.values()), default=0)
    return [{key: c[k] for key, c in columns.items() if k < len(c)} for k in range(count)]


def _number(value: Any) -> float | None:
    if value is None or isinstance(value, str) or np.size(value) != 1:
        return None
    number = float(np.ravel(value)[0])
    return number if abs(number) < 1e15 else None


def _text(value: Any) -> str:
    number = _number(value)
    return value if isinstance(value, str) else "" if number is None else f"{number:.15g}"


def _events(records: list[dict[str, Any]], rate: float) -> list[tuple[float, float, str]]:
    """Convert EEGLAB's events to onset, duration and label, in seconds.

    Latencies count samples from 1. A boundary lies halfway between two.
    """
    events = []
    for record in records:
        latency, label = _number(record.get("latency")), _text(record.get("type"))
        if latency is not None and label == "boundary":
            events.append((float(np.ceil(latency - 1)) / rate, 0.0, label))
        elif latency is not None:
            events.append(
                ((latency - 1) / rate, (_number(record.get("duration")) or 0) / rate, label)
            )
    return events


def _loaded_bytes(path: Path) -> int:
    """Add up the memory that the file's variables claim, which compression may hide."""
    head = read_head(path)
    if head.startswith(b"MATLAB 7.3"):
        return _hdf5_bytes(path)
    tag, total, size = (
        struct.Struct("<II" if head[126:128] == b"IM" else ">II"),
        0,
        path.stat().st_size,
    )
    with path.open("rb") as file:
        position = 128
        while position + tag.size <= size:
            file.seek(position)
            kind, length = tag.unpack(file.read(tag.size))
            position += tag.size + length
            if position > size or not length:
                raise InputError("The EEGLAB file is truncated or damaged. Copy it again.")
            if kind == _COMPRESSED:
                length = tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))[1]
            total += length
    return total


def _hdf5_bytes(path: Path) -> int:
    """Add up the sizes of an HDF5 file's datasets, and refuse links to other files."""
    import h5py

    sizes = []
    with h5py.File(path, "r") as file:
        links: list[tuple[str, Any]] = []
        file.visititems_links(lambda name, link: links.append((name, link)))
        for name, link in links:
            item = file[name] if isinstance(link, h5py.HardLink) else None
            is_data = isinstance(item, h5py.Dataset)
            if item is None or (is_data and (item.external or item.is_virtual)):
                raise InputError(
                    "The MATLAB file refers to other files. Save it again with EEGLAB."
                )
            sizes.append(item.nbytes if is_data else 0)
    return sum(sizes)
