"""Text and numbers, however they were saved."""

import codecs
import math
import re
import unicodedata
from collections.abc import Sequence

from farfield._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?")
# Thousands separators are only clear beside a decimal mark of another kind.
_GROUPED = re.compile(r"[+-]?\d{1,3}([ ',.])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")
_VOLTS = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_MICRO_SIGNS = (
    *(sign.encode() for sign in ("Âµ", "µ", "μ", "Μ", "\ufffd")),
    *("μ".encode(codec) for codec in ("shift_jis", "gbk", "euc_kr", "big5")),
    *("µ".encode(codec) for codec in ("latin-1", "cp437")),
    b"?",
)


def guess_encoding(raw: bytes) -> str:
    """Guess the encoding: UTF-8, else Shift-JIS, GBK, Windows Cyrillic or Windows Latin.

    Statistical detectors need more text than a few labels, so this looks at the bytes' ranges.
    """
    if _decoded(raw, "utf-8") is not None:
        return "utf-8"
    japanese = _decoded(raw, "cp932") or ""
    # Latin text read as Shift-JIS gives half-width kana or lone kanji, never a run of full width.
    if re.search("[ぁ-ヿ一-鿿]{2}|[ぁ-ヿμ]", japanese) and not re.search("[｡-ﾟ]", japanese):
        return "cp932"
    runs = re.findall(rb"[\x80-\xff]+", raw)
    paired = all(len(run) % 2 == 0 for run in runs)
    if paired and _decoded(raw, "gb2312") is not None and not _is_cyrillic(runs, strictly=True):
        touching = re.search(rb"[a-z][\xc0-\xff]{2}[a-z]", raw) and max(map(len, runs)) == 2
        if not touching:
            return "gbk"
    if _is_cyrillic(runs, strictly=False):
        return "cp1251"
    if sum(map(len, runs)) > 2.5 * len(runs):
        for codec in ("gbk", "cp932"):
            if _decoded(raw, codec) is not None:
                return codec
    return "cp1252" if _decoded(raw, "cp1252") is not None else "latin-1"


def _is_cyrillic(runs: Sequence[bytes], strictly: bool) -> bool:
    """Whether the runs look like words: a capital at most at the start, or capitals only."""
    word = rb"[\xc0-\xff]?[\xe0-\xff\xb8]+" + (b"" if strictly else rb"|[\xc0-\xdf]+")
    return max(map(len, runs)) >= 4 and all(re.fullmatch(word, run) for run in runs)


def _decoded(raw: bytes, encoding: str) -> str | None:
    try:
        return raw.decode(encoding)
    except UnicodeError:
        return None


def decode_fields(fields: Sequence[bytes], encoding: str | None) -> list[str]:
    """Decode labels together, since one alone is too short to show its encoding."""
    legacy = [field for field in fields if _decoded(field, "utf-8") is None]
    if encoding or not legacy:
        return [field.decode(encoding or "utf-8", "replace") for field in fields]
    guess = guess_encoding(b"\n".join(legacy[:1000]))
    return [_decoded(field, "utf-8") or field.decode(guess, "replace") for field in fields]


def _marked_encoding(raw: bytes) -> str | None:
    """Return the Unicode encoding that a byte-order mark or the zero bytes show."""
    if marked := next((codec for mark, codec in _MARKS if raw.startswith(mark)), None):
        return marked
    head = raw[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def guessed_code_page(raw: bytes) -> str | None:
    """Return the legacy encoding that a file is read in when none is named; `None` for Unicode."""
    if _marked_encoding(raw) or (guess := guess_encoding(raw)) == "utf-8":
        return None
    # One stray byte does not make a UTF-8 file Latin.
    lenient = raw.decode("utf-8", "replace")
    sound = len(re.findall("[^\\x00-\\x7f\ufffd]", lenient))
    return None if guess in ("cp1252", "latin-1") and sound >= lenient.count("\ufffd") else guess


def decode_file(raw: bytes, encoding: str | None) -> str:
    """Decode a text file, with plain line ends. A byte-order mark overrules `encoding`."""
    marked = _marked_encoding(raw)
    if encoding and not marked and _decoded(raw, encoding) is None:
        raise InputError(f"The file is not {encoding} text. Name another `encoding`, or none.")
    codec = marked or encoding or guessed_code_page(raw) or "utf-8"
    text = raw.decode(codec, "surrogateescape" if codec.startswith("utf-8") else "replace")
    text = re.sub("[\udc80-\udcff]", lambda stray: chr(ord(stray[0]) - 0xDC00), text)
    text = text.rstrip("\0\x1a").replace("\ufeff", "").replace("\xa0", " ")
    text = re.sub(r"\r{0,2}\n|[\r\x85\u2028\u2029]", "\n", text)
    if control := re.search(r"[\x00-\x08\x0e-\x19]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"The file is in no format that is read here, or is damaged: line {line} holds a "
            "control character, which text does not. Export it again."
        )
    return text


def to_number(text: str) -> float | None:
    """Parse a finite number with a decimal point or comma, or return `None`."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(dict.fromkeys(map(ord, "−–‐‑"), "-"))
    text = text.strip()
    if len(text) > 64:
        return None
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    return number if math.isfinite(number) else None


def volts_per_unit(unit: bytes) -> float | None:
    """Return the volts in a unit of any spelling and encoding, or `None` if it is no voltage."""
    for sign in _MICRO_SIGNS:
        unit = unit.replace(sign, b"u")
    found = re.fullmatch(r"\W*([a-z]*?)\s*(?:v|volts?)\W*", unit.decode("latin-1").lower())
    return _VOLTS.get(found[1]) if found else None
