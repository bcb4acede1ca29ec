"""Files as hospitals export them, faults included. The writers share no code with the readers."""

import hashlib
import io
import zipfile

import mne
import numpy as np
import scipy.io

from farfield.io._open import open_contacts, open_events, open_recording
from farfield.io.uploads._uploads import UPLOADS

RATE = 256
NAMES = [f"{shaft}{number}" for shaft in ("A'", "B") for number in range(1, 6)]
STEP_V = 1e-7


def counts(n_channels=10, seconds=8, rate=RATE, seed=0):
    """Digital samples of mixed heavy-tailed sources. One step is 0.1 µV."""
    random = np.random.default_rng(seed)
    mixing = random.normal(size=(n_channels, n_channels)) / np.sqrt(n_channels)
    return np.rint(300 * mixing @ random.laplace(size=(n_channels, seconds * rate))).astype(int)


def _padded(value, width):
    raw = value if isinstance(value, bytes) else str(value).encode()
    assert len(raw) <= width, raw
    return raw.ljust(width)


def edf(rows=None, names=NAMES, *, records=8, onsets=None, notes=(), bdf=False, each=None, **head):
    """An EDF file's bytes. `head` overrides header fields, and `each` those of single signals.

    With `onsets` or `notes`, it has an annotation channel. A note is (onset, duration, bytes).
    """
    rows = counts(len(names), records) if rows is None else rows
    width = 3 if bdf else 2
    signals = [
        {"label": name, "transducer": "", "unit": "uV", "low": -3000, "high": 3000}
        | {"digital_low": -30000, "digital_high": 30000, "filter": ""}
        | {"n": len(row) // records, "reserved": ""}
        | (each or {}).get(name, {})
        | (each or {}).get("*", {})
        for name, row in zip(names, rows, strict=True)
    ]
    quads = (np.array(row, "<i4").view(np.uint8).reshape(-1, 4) for row in rows)
    blocks = [quad[:, :width].reshape(records, -1) for quad in quads]
    if onsets is not None or notes:
        lists = [b"+%g\x14\x14\0" % t for t in (range(records) if onsets is None else onsets)]
        for k, (onset, duration, text) in enumerate(notes):
            lists[k] += b"+%g\x15%g\x14%s\x14\0" % (onset, duration, text)
        blocks.append(np.array([list(entry.ljust(120, b"\0")) for entry in lists], np.uint8))
        signals.append(signals[0] | {"label": "EDF Annotations", "unit": "", "n": 120 // width})
    fields = {
        "version": (b"\xffBIOSEMI" if bdf else "0", 8),
        "patient": ("X X X X", 80),
        "recording": ("Startdate X X X X", 80),
        "start": ("01.01.2010.00.00", 16),
        "header_bytes": (256 * (len(signals) + 1), 8),
        "kind": ("EDF+C" if len(signals) > len(names) else "", 44),
        "n_records": (records, 8),
        "record_s": (1, 8),
        "n_signals": (len(signals), 4),
    }
    assert set(head) <= set(fields)
    header = [_padded(head.get(key, value), size) for key, (value, size) in fields.items()]
    for key, size in zip(signals[0], (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True):
        header += [_padded(signal[key], size) for signal in signals]
    return b"".join(header) + np.hstack(blocks).tobytes()


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def brainvision(rows, names=NAMES, *, stem="clip", data_file=None, markers=(), vectorized=False):
    """The three files, by name. A marker is (type, text, position from 1, length)."""
    header = [
        "Brain Vision Data Exchange Header File Version 1.0",
        "[Common Infos]",
        f"DataFile={data_file or stem + '.eeg'}",
        f"MarkerFile={stem}.vmrk",
        "DataFormat=BINARY",
        f"DataOrientation={'VECTORIZED' if vectorized else 'MULTIPLEXED'}",
        f"NumberOfChannels={len(names)}",
        f"SamplingInterval={1e6 / RATE}",
        "[Binary Infos]",
        "BinaryFormat=INT_16",
        "[Channel Infos]",
        *(f"Ch{k}={name},,0.1,µV" for k, name in enumerate(names, 1)),
    ]
    marks = ["Brain Vision Data Exchange Marker File, Version 1.0", "[Marker Infos]"]
    marks += [f"Mk{k}={','.join(map(str, marker))},0" for k, marker in enumerate(markers, 1)]
    return {
        f"{stem}.vhdr": "\r\n".join(header).encode("cp1252"),
        f"{stem}.vmrk": "\r\n".join(marks).encode(),
        f"{stem}.eeg": rows.astype("<i2").tobytes("C" if vectorized else "F"),
    }


def eeglab(rows, names=NAMES, *, events=(), nested=True, **fields):
    """A .set file's bytes, with the samples inside unless `data` names a file."""
    eeg = {
        "nbchan": len(names),
        "pnts": rows.shape[1],
        "trials": 1,
        "srate": float(RATE),
        "data": (rows / 10).astype(np.float32),
        "chanlocs": np.array([(name,) for name in names], [("labels", object)]),
        "event": np.array(list(events), [("type", object), ("latency", object)]),
    } | fields
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, {"EEG": eeg} if nested else eeg, do_compression=True)
    return buffer.getvalue()


def raw(rows, names=NAMES, types="seeg"):
    info = mne.create_info(list(names), RATE, types)
    return mne.io.RawArray(rows * STEP_V, info, verbose="error")


def fif(recording, folder, name="clip_raw.fif", **options):
    """The bytes of each part, by name."""
    paths = recording.save(folder / name, overwrite=True, verbose="error", **options)
    return {path.name: path.read_bytes() for path in paths}


def positions_mm(names=NAMES):
    """Straight shafts at a pitch of 3.5 mm; primed ones on the left."""
    shafts = list(dict.fromkeys(name.rstrip("0123456789") for name in names))
    points = []
    for name in names:
        shaft = name.rstrip("0123456789")
        side, row = -1 if "'" in shaft else 1, shafts.index(shaft)
        points.append([side * (8.25 + 3.5 * int(name[len(shaft) :])), 12.5 * row - 20, 4.75 * row])
    return np.array(points)


def table(names=NAMES, points=None, header="name x y z", separator="\t"):
    points = positions_mm(names) if points is None else points
    rows = [header.split()] if header else []
    rows += [
        [name, *(f"{v:.10g}" for v in point)] for name, point in zip(names, points, strict=True)
    ]
    return "".join(separator.join(row) + "\n" for row in rows)


class Shelf:
    """Opens content as the service stores it: read-only, and under a name that says nothing."""

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"

    def put(self, content):
        content = content.encode() if isinstance(content, str) else content
        path = self.folder / hashlib.sha256(content).hexdigest()
        if not path.exists():
            path.write_bytes(content)
            path.chmod(0o400)
        return path

    def recording(self, content, **options):
        return open_recording(self.put(content), options, self.cache)

    def contacts(self, content, **options):
        return open_contacts(self.put(content), options, self.cache)

    def events(self, content, recording, **options):
        return open_events(self.put(content), options, recording)

    def inspect(self, kind, content, **options):
        return UPLOADS[kind].inspect(self.put(content), options, self.cache, {})


def everything(recording, names=None):
    names = names or recording.names
    return np.hstack([recording.read(names, s.start_s, s.stop_s) for s in recording.segments])
