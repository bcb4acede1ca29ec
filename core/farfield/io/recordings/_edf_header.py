"""The header of an EDF or BDF file, checked against the file's size (Kemp 1992, 2003)."""

from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

from farfield._errors import InputError
from farfield.io import _limits
from farfield.io._text import to_number

FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)


@dataclass(frozen=True)
class Signal:
    label: bytes
    transducer: bytes
    unit: bytes
    ranges: tuple[bytes, ...] | None
    """Physical minimum and maximum, then digital, as clean text; `None` without a range."""
    n_samples: int
    """In one record."""
    place: slice
    """Its bytes within a record."""

    @property
    def is_annotations(self) -> bool:
        return self.label.lower() in (b"edf annotations", b"bdf annotations")


@dataclass(frozen=True)
class Header:
    is_bdf: bool
    discontinuous: bool
    signals: tuple[Signal, ...]
    data_offset: int
    record_s: float
    n_records: int
    warnings: tuple[str, ...]

    @property
    def has_samples(self) -> bool:
        return any(signal.n_samples and not signal.is_annotations for signal in self.signals)

    @property
    def record_bytes(self) -> int:
        return self.signals[-1].place.stop


def is_edf(head: bytes) -> bool:
    version, is_table = head[:8].strip(b" \0"), head.count(b"\n") > 2
    return version == b"\xffBIOSEMI" or (version == b"0" and len(head) >= 8 and not is_table)


def _field(raw: bytes) -> bytes:
    return raw.strip(b" \0").partition(b"\0")[0].strip()


def _number(raw: bytes) -> float | None:
    return to_number(_field(raw).decode("latin-1"))


def _damaged(what: str) -> InputError:
    return InputError(f"The EDF header is damaged: {what}. Export the recording again.")


def read_header(path: Path, partial: bool) -> Header:
    """Read and check the header. `partial` accepts a file that lacks more than one record."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(256)
        if len(head) < 256:
            raise _damaged("the file is truncated within it")
        count = _number(head[252:256])
        if count is None or count < 1 or count % 1:
            raise _damaged("the number of channels is not a positive whole number")
        _limits.CHANNELS.check(count, "The header declares")
        offset = 256 * (int(count) + 1)
        if offset > size:
            raise _damaged(f"it declares {count:.0f} channels, but the file is truncated within it")
        is_bdf = head[0] == 255
        signals = _signals(file.read(offset - 256), int(count), 3 if is_bdf else 2)
    record_bytes = signals[-1].place.stop
    record_s = _number(head[244:252])
    has_samples = any(signal.n_samples and not signal.is_annotations for signal in signals)
    if record_s is None or (has_samples and not 1e-6 <= record_s <= 1e6):
        raise _damaged("the duration of a record is not a positive number of seconds")
    if record_bytes == 0:
        raise _damaged("its records hold no samples")
    stated_offset = int(_number(head[184:192]) or 0)
    if offset < stated_offset < size and (size - stated_offset) % record_bytes == 0:
        offset = stated_offset if (size - offset) % record_bytes else offset
    n_records, warnings = _count_records(
        _number(head[236:244]), size - offset, record_bytes, record_s, partial
    )
    discontinuous = b"DF+D" in head[192:236].upper()
    return Header(is_bdf, discontinuous, signals, offset, record_s, n_records, tuple(warnings))


def _signals(raw: bytes, count: int, sample_bytes: int) -> tuple[Signal, ...]:
    starts = [count * start for start in accumulate(FIELD_WIDTHS, initial=0)]
    signals, place = [], 0
    for k in range(count):
        label, transducer, unit, *ranges, _, samples, _ = (
            _field(raw[start + k * width : start + (k + 1) * width])
            for start, width in zip(starts, FIELD_WIDTHS, strict=False)
        )
        n_samples = _number(samples)
        if n_samples is None or not 0 <= n_samples < 1e8 or n_samples % 1:
            raise _damaged(f"channel {k + 1} has no valid number of samples in a record")
        span = slice(place, place + int(n_samples) * sample_bytes)
        signals.append(Signal(label, transducer, unit, _ranges(ranges), int(n_samples), span))
        place = span.stop
    return tuple(signals)


def _ranges(fields: list[bytes]) -> tuple[bytes, ...] | None:
    numbers = [n for field in fields if (n := _number(field)) is not None and abs(n) < 1e15]
    if len(numbers) < 4 or not all(field.isascii() for field in fields):
        return None
    digital = [b"%d" % number for number in numbers[2:]]
    if abs(numbers[0] - numbers[1]) < 1e-15 or digital[0] == digital[1]:
        return None
    if max(map(len, digital)) > 8:
        return None
    return (*(field.replace(b",", b".") for field in fields[:2]), *digital)


def _count_records(
    stated: float | None, data_bytes: int, record_bytes: int, record_s: float, partial: bool
) -> tuple[int, list[str]]:
    whole, rest = divmod(data_bytes, record_bytes)
    if whole == 0:
        raise InputError(
            f"The file is truncated: its header declares records of {record_bytes:,} bytes, and "
            f"only {data_bytes:,} bytes follow it. Export or copy the recording again."
        )
    if stated is None or stated <= 0:
        cut = " The last record is cut short, and is left out." if rest else ""
        return whole, [f"The header has no record count; the file's size gives {whole:,}.{cut}"]
    missing = stated - whole
    counts = f"the header declares {stated:,.0f} records, and the file holds {whole:,}"
    if missing > 1 and not partial:
        raise InputError(
            f"The file is truncated, or its header is wrong: {counts}. Copy it again, or send it "
            "with partial=true to read what there is."
        )
    if missing > 0:
        return whole, [f"The file is cut short: {counts}. {missing * record_s:g} s are missing."]
    return whole, [f"All records are read, although {counts}."] if missing < 0 else []
