"""Channel types from labels alone, for formats that state none."""

import re
from collections import defaultdict
from collections.abc import Sequence

from farfield.io._names import Derivation, Site, parse_channels
from farfield.io.recordings._recording import ChannelType

_AUXILIARY: dict[ChannelType, re.Pattern[str]] = {
    "ecg": re.compile(r".?E[CK]G.*"),
    "eog": re.compile(r".?EOG.*|[LR]OC"),
    "emg": re.compile(r".?EMG.*|CHIN.*"),
    "stim": re.compile(
        r"TRIG.*|STATUS|STI\d*|STIM\d*|EVENTS?(?:MARKER)?|MKR.*|MARK(?:ER)?\d*|TTL\d*"
    ),
    "misc": re.compile(
        r"(?:DC|AUX|EXG|BIP|MISC|ANALOG|UNNAMED|UNUSED|EMPTY|GSR|ERG|REF|GND)\d*|S[PA]O2.*|OSAT|PR|HR"
        r"|PULS.*|PLETH.*|BEAT.*|RESP.*|THOR.*|ABD[O+].*|(?:AIR)?FLOW|SNORE|ETCO2|CO2.*|TEMP"
        r"|PHOTIC.*|PATIENTEVENT|\$.*"
    ),
}
_STATED: dict[str, ChannelType] = {"SEEG": "seeg", "S-EEG": "seeg", "DEPTH": "seeg", "ECOG": "ecog"}
_ANONYMOUS = {"", "EEG", "CH", "CHAN", "CHANNEL"}
# With more contacts than this under one name, it is a grid.
_LONGEST_SHAFT = 24
# E1, E2 and so on are a scalp net from this many electrodes on.
_SMALLEST_NET = 32
SCALP_SHARE = 0.7
"""Names are a scalp cap's if one is on the midline and more than this share are 10-20 names."""


def auxiliary_type(site: Site) -> ChannelType | None:
    """Return the type of a heart, eye, muscle, trigger or other channel that records no brain."""
    text = str(site.folded).replace(" ", "")
    return next((kind for kind, pattern in _AUXILIARY.items() if pattern.fullmatch(text)), None)


def guess_types(names: Sequence[str]) -> list[ChannelType]:
    """Guess each channel's type from all the names together.

    `C3` is a depth contact among `C1` to `C8`, and a scalp electrode beside `Cz`.
    """
    channels = parse_channels(names)
    fixed = [auxiliary_type(c.plus) or _STATED.get(c.prefix) for c in channels]
    free = [c for c, kind in zip(channels, fixed, strict=True) if kind is None]
    shafts = _shaft_types(free, has_depth=any(kind in ("seeg", "ecog") for kind in fixed))
    has_scalp = any(channel.plus.is_midline for channel in free)
    has_depth = any(kind != "eeg" for kind in shafts.values())
    has_brain = bool(shafts) or has_scalp or any(kind in ("seeg", "ecog") for kind in fixed)

    def alone(site: Site) -> ChannelType:
        if site.number is not None and has_depth and not has_scalp and not site.is_scalp:
            return "seeg"
        return "eeg" if site.is_scalp or not has_brain else "misc"

    def by_shaft(site: Site) -> ChannelType | None:
        return shafts.get(site.folded.shaft) if site.number is not None else None

    return [
        kind or by_shaft(c.plus) or alone(c.plus) for c, kind in zip(channels, fixed, strict=True)
    ]


def _shaft_types(channels: Sequence[Derivation], has_depth: bool) -> dict[str, ChannelType]:
    numbers: dict[str, set[int]] = defaultdict(set)
    for channel in channels:
        for site in (channel.plus, channel.minus):
            if site is not None and site.number is not None:
                numbers[site.folded.shaft].add(site.number)
    midline = len({channel.plus.folded for channel in channels if channel.plus.is_midline})
    scalp_names = sum(channel.plus.is_scalp for channel in channels)
    mostly_scalp = midline > 0 and scalp_names > SCALP_SHARE * len(channels)

    types: dict[str, ChannelType] = {}
    for shaft, found in numbers.items():
        non_scalp = sum(not Site(shaft, number).is_scalp for number in found)
        if shaft in _ANONYMOUS or (shaft == "E" and len(found) >= _SMALLEST_NET):
            types[shaft] = "eeg"
        elif (
            non_scalp and len(found) >= 2 and (not mostly_scalp or (shaft != "X" and non_scalp > 3))
        ):
            types[shaft] = "ecog" if len(found) > _LONGEST_SHAFT else "seeg"
    has_depth |= any(kind != "eeg" for kind in types.values())
    if midline == 0 or (has_depth and midline < 4):
        for shaft, found in numbers.items():
            # T1 to T6 are also a run of scalp electrodes, in the old naming.
            if found >= {1, 2, 3} and not (shaft == "T" and midline >= 3):
                types.setdefault(shaft, "seeg")
    return types
