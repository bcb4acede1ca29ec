"""The annotation channels of EDF+: the time of each record, and events (Kemp 2003)."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

from farfield._errors import InputError
from farfield.io import _limits
from farfield.io._text import decode_fields
from farfield.io.recordings._edf_header import Header, Signal
from farfield.io.recordings._recording import Event

_TIME = rb"([+-]\d{1,15}(?:[.,]\d{0,30})?)(?:\x15(\d{0,15}(?:[.,]\d{1,30})?)\.?)?\x14"
_ONSET = re.compile(_TIME)
# Nihon Kohden leaves out the zero byte after a record's own time.
_LIST = re.compile(rb"(?:^|(?<=\x00)|(?<=\x14\x14))" + _TIME + rb"(\x14(?=[+-]\d)|[^\x00]*)")
# Record times that are off by a millisecond or less were rounded, and show no gap.
_ROUNDING_S = 1.1e-3


def _seconds(text: bytes) -> float:
    return float(text.replace(b",", b".") or 0)


def _read(file: BinaryIO, header: Header, signal: Signal, record: int, most: int) -> bytes:
    file.seek(header.data_offset + record * header.record_bytes + signal.place.start)
    return file.read(min(signal.place.stop - signal.place.start, most))


def _onset(file: BinaryIO, header: Header, record: int) -> float | None:
    clock = next((signal for signal in header.signals if signal.is_annotations), None)
    found = _ONSET.match(_read(file, header, clock, record, 128)) if clock else None
    return _seconds(found[1]) if found else None


def find_runs(path: Path, header: Header, sfreq_hz: float) -> list[tuple[int, float]]:
    """Find the first record of each gap-free run, and its time in seconds from the first sample.

    Where two records are as far apart in time as in number, no gap lies between them. So a
    bisection finds the gaps of a day's file in a few reads.
    """
    rounding = max(0.5 / sfreq_hz, _ROUNDING_S)
    tolerance = rounding if header.discontinuous else header.record_s / 2
    with path.open("rb", buffering=0) as file:
        origin, end = _onset(file, header, 0), _onset(file, header, header.n_records - 1)
        if origin is None or (end is None and not header.discontinuous):
            return [(0, 0.0)]

        def time(record: int) -> float:
            found = _onset(file, header, record)
            if found is None and header.discontinuous:
                raise InputError(
                    f"Record {record + 1} of this EDF+D file has no time, so its gaps cannot be "
                    "found. Export the recording again."
                )
            return record * header.record_s if found is None else found - origin

        runs, pending = [(0, 0.0)], [(0, header.n_records - 1)]
        while pending:
            low, high = pending.pop()
            excess = time(high) - time(low) - (high - low) * header.record_s
            if excess < -header.record_s / 2 and high - low == 1 and header.discontinuous:
                raise _backwards(high)
            if excess <= tolerance and not (header.discontinuous and excess < -header.record_s / 2):
                continue
            if high - low > 1:
                pending += [((low + high) // 2, high), (low, (low + high) // 2)]
            else:
                runs.append((high, time(high)))
                _limits.SEGMENTS.check(len(runs), "The recording has at least")
    for (first, start), (stop, later) in pairwise(runs):
        if later < start + (stop - first) * header.record_s - tolerance:
            raise _backwards(stop)
    return runs


def _backwards(record: int) -> InputError:
    return InputError(
        f"The clock of this EDF+ file runs backwards at record {record + 1}. Export the parts "
        "before and after it as separate files."
    )


def read_annotations(path: Path, header: Header, encoding: str | None) -> list[Event]:
    """Read all annotations, in seconds from the first sample."""
    found = []
    with path.open("rb", buffering=0) as file:
        origin = _onset(file, header, 0) or 0.0
        for entry in _entries(file, header):
            found.append(entry)
            if len(found) % 1000 == 0:
                _limits.EVENTS.check(len(found), "The recording has at least")
    labels = decode_fields([text for *_, text in found], encoding)
    return [
        Event(round(onset - origin, 9), duration, label.strip())
        for (onset, duration, _), label in zip(found, labels, strict=True)
    ]


def _entries(file: BinaryIO, header: Header) -> Iterator[tuple[float, float, bytes]]:
    for signal in header.signals:
        for record in range(header.n_records if signal.is_annotations else 0):
            raw = _read(file, header, signal, record, _limits.TABLE_BYTES.value).rstrip(b"\0")
            for onset, duration, texts in _LIST.findall(raw):
                for text in filter(bytes.strip, texts.split(b"\x14")):
                    yield _seconds(onset), _seconds(duration), text
