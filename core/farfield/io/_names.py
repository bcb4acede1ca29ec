"""What a channel's or a contact's name says: shaft, number, and reference."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from farfield._errors import InputError

_PRIMES = str.maketrans(dict.fromkeys("´`’‘′ʹʼ＇", "'") | dict.fromkeys("‐‑–—−", "-"))
_PREFIX = re.compile(r"^(EEG|SEEG|S-EEG|IEEG|ECOG|DEPTH|POL)[\s_:-]+(?=[^\W\d_]|\$)", re.I)
_REFERENCE = re.compile(r"(?:\s*[-_]\s*(?:REF\d?|LE|AVG?|AR|CAR|GND|ORG)|\s+REF)$", re.I)
_COPY = re.compile(r" \(\d+\)$")
_NUMBERED = re.compile(r"(.*?)(\d{1,6})('*)")
_SCALP = re.compile(
    r"(?:FP|O|I|A|M|N|CB|SP|PG)[12]|C[1-6]|(?:FC|CP)[1-6]|(?:FT|TP)(?:[7-9]|10)"
    r"|(?:AF|F|T|P|PO)(?:[1-9]|10)|O(?:9|10)"
    r"|(?:AFP|AFF|FFC|FCC|CCP|CPP|PPO|POO|FFT|FTT|TTP|TPP|OI)(?:[1-9]|10)H"
)
_MIDLINE = re.compile(r"(?:N|FP|AFP|AF|AFF|F|FFC|FC|FCC|C|CCP|CP|CPP|P|PPO|PO|POO|O|OI|I)Z")
# A second contact that this many pairs share, and this share of all pairs, is the common reference.
_REFERENCE_COUNT, _REFERENCE_SHARE = 3, 0.8


@dataclass(frozen=True)
class Site:
    """One contact's name, without the ways of spelling it."""

    shaft: str
    number: int | None

    def __str__(self) -> str:
        gap = " " if self.shaft[-1:].isdigit() else ""
        return self.shaft if self.number is None else f"{self.shaft}{gap}{self.number}"

    @property
    def folded(self) -> "Site":
        return Site(self.shaft.upper(), self.number)

    @property
    def is_midline(self) -> bool:
        return bool(_MIDLINE.fullmatch(str(self.folded)))

    @property
    def is_scalp(self) -> bool:
        """Whether the 10-20 system or an extension of it has this name."""
        return self.is_midline or bool(_SCALP.fullmatch(str(self.folded)))


@dataclass(frozen=True)
class Derivation:
    """What a channel measures. Without `minus`, it is against the common reference."""

    plus: Site
    minus: Site | None = None
    prefix: str = ""


def tidy(name: str) -> str:
    """Remove control characters, invisible marks and outer spaces from a name."""
    if name.isprintable() and name.isascii():
        return name.strip()
    spaced = (" " if char.isspace() or char == "\0" else char for char in name)
    return "".join(char for char in spaced if char.isprintable()).strip()


def _strip(name: str) -> tuple[str, str]:
    text = unicodedata.normalize("NFKC", tidy(name).translate(_PRIMES))
    text = _COPY.sub("", text).rstrip(". ")
    prefix = _PREFIX.match(text)
    text = text[prefix.end() :] if prefix else text
    return (prefix[1].upper() if prefix else ""), _REFERENCE.sub("", text) or text


@lru_cache(4096)
def parse_site(name: str) -> Site:
    """Parse a contact's name into its shaft and its number.

    `POL A'01`, `A´1`, `A' 1` and `A1'` are all contact 1 of shaft `A'`.
    """
    text = _strip(name)[1]
    found = _NUMBERED.fullmatch(text)
    shaft, number = (found[1] + found[3], int(found[2])) if found else (text, None)
    return Site(re.sub(r"[\s_.#-]", "", shaft), number)


def _pair(text: str) -> tuple[Site, Site] | None:
    for dash in re.finditer(r"[-_]", text):
        plus, minus = parse_site(text[: dash.start()]), parse_site(text[dash.end() :])
        if not plus.shaft or (plus.number is None and not plus.is_scalp):
            continue
        if not minus.shaft:
            if dash[0] == "-" and plus.number is not None and minus.number == plus.number + 1:
                return plus, Site(plus.shaft, minus.number)
        elif minus.number is not None or minus.is_scalp:
            return plus, minus
    return None


def parse_channels(names: Sequence[str]) -> list[Derivation]:
    """Read a recording's labels together: in `A1-G2`, `A2-G2`, `A3-G2`, `G2` is the reference."""
    stripped = [_strip(name) for name in names]
    pairs = [_pair(text) for _, text in stripped]
    seconds = Counter(pair[1].folded for pair in pairs if pair)
    enough = max(_REFERENCE_COUNT, _REFERENCE_SHARE * seconds.total())
    common = {site for site, n in seconds.items() if n >= enough}
    derivations = []
    for (prefix, text), pair in zip(stripped, pairs, strict=True):
        plus, minus = pair or (parse_site(text), None)
        shared = minus is not None and minus.folded in common
        derivations.append(Derivation(plus, None if shared else minus, prefix))
    return derivations


def unique_names(labels: Sequence[str]) -> tuple[list[str], list[str]]:
    """Number repeated labels and name blank ones. Returns the names and the warnings."""
    labels = [tidy(label) or f"unnamed {k + 1}" for k, label in enumerate(labels)]
    taken, seen = set(labels), Counter[str]()
    names, copies = [], []
    for label in labels:
        seen[label] += 1
        name = label
        if seen[label] > 1:
            while (name := f"{label} ({seen[label]})") in taken:
                seen[label] += 1
            taken.add(name)
            copies.append(name)
        names.append(name)
    warning = f"Duplicate channel labels are kept apart as {listing(copies)}."
    return names, [warning] if copies else []


def find_channels(wanted: Iterable[str], names: Sequence[str]) -> list[str]:
    """Find the recording's own names for those that a user typed, in any clear spelling."""
    known = set(names)
    spellings: dict[Site, list[str]] = {}
    for name in names:
        spellings.setdefault(parse_site(name).folded, []).append(name)
    found = []
    for name in wanted:
        same = [name] if name in known else spellings.get(parse_site(name[:200]).folded, [])
        if len(same) != 1:
            near = same or difflib.get_close_matches(name[:200], names, 5) or names
            raise InputError(
                f"The recording has no channel named '{name[:200]}'. Its channels include "
                f"{listing(near)}."
            )
        found.append(same[0])
    return found


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join a few names for a message, and count the rest."""
    items = [str(name) for name in names]
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
