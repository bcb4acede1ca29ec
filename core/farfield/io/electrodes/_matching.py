"""Which channel records which contact."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from farfield.io._names import Derivation, Site, listing, parse_channels, parse_site
from farfield.io.electrodes._contacts import Contacts
from farfield.io.electrodes._layout import contact_types
from farfield.io.recordings._channel_types import guess_types
from farfield.io.recordings._recording import (
    ELECTRIC,
    INTRACRANIAL,
    Channel,
    ChannelType,
    Recording,
)

# Converters call every channel EEG, so the coordinates overrule that type even in a FIF.
_CONVERTED_EEG = ("file", "eeg")
# T3 to T6 of the 10-20 system, by their 10-10 names.
_OLD_NAMES = {3: Site("T", 7), 4: Site("T", 8), 5: Site("P", 7), 6: Site("P", 8)}


@dataclass(frozen=True)
class Matches:
    types: dict[str, ChannelType]
    """Every channel's type, in the light of the coordinates."""
    rows: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """A matched channel's row in the contacts; two rows for a bipolar channel."""
    doubts: dict[str, str] = field(default_factory=dict)
    """Why a channel whose name fits a contact was not matched."""
    warnings: tuple[str, ...] = ()


class _Index:
    """Finds a contact by name. Case counts only where two contacts differ in nothing else."""

    def __init__(self, contacts: Contacts, channels: Sequence[Derivation]) -> None:
        self.sites = [parse_site(name) for name in contacts.names]
        self.types = contact_types(contacts.names, contacts.positions)
        self._exact = {site: row for row, site in enumerate(self.sites)}
        spellings = Counter(shaft.upper() for shaft in {site.shaft for site in self.sites})
        self._folded = {
            site.folded: row
            for site, row in self._exact.items()
            if spellings[site.folded.shaft] == 1
        }
        recorded = {channel.plus.folded.shaft for channel in channels}
        unplaced, unrecorded = recorded - set(spellings), set(spellings) - recorded
        self.aliases = {
            shaft: other for shaft in unplaced if (other := _swap_prime(shaft)) in unrecorded
        }

    def find(self, site: Site, on_scalp: bool) -> int | None:
        row = self._exact.get(site, self._folded.get(site.folded))
        if row is None and on_scalp and site.folded.shaft == "T" and site.number in _OLD_NAMES:
            row = self._folded.get(_OLD_NAMES[site.number])
            return row if row is not None and self.types[row] == "eeg" else None
        if row is None and not on_scalp and site.folded.shaft in self.aliases:
            return self._folded.get(Site(self.aliases[site.folded.shaft], site.number))
        return row


def _swap_prime(shaft: str) -> str:
    """Swap `A'` and `AP`, as systems that forbid a prime write it."""
    return shaft[:-1] + {"P": "'", "'": "P"}.get(shaft[-1], shaft[-1]) if len(shaft) > 1 else shaft


def match_contacts(recording: Recording, contacts: Contacts | None) -> Matches:
    """Match a recording's channels to located contacts by name, in any usual spelling.

    Parameters
    ----------
    recording : Recording
    contacts : Contacts or None
        Without any, nothing is matched and the channels keep their types.

    Returns
    -------
    Matches
        Each channel's row in `contacts`, or two rows for a bipolar channel. A channel whose match
        is in doubt is left unmatched, with the reason.
    """
    types = {channel.name: channel.type for channel in recording.channels}
    if contacts is None:
        return Matches(types)
    derivations = dict(zip(recording.names, parse_channels(recording.names), strict=True))
    index = _Index(contacts, list(derivations.values()))
    on_scalp = _scalp_channels(recording, derivations)
    rows = {
        channel.name: found
        for channel in recording.channels
        if (found := _contacts_of(channel, derivations[channel.name], index, on_scalp))
    }
    doubts = _conflicting_channels(recording, rows, derivations, index)
    doubts |= _scalp_namesakes(rows, on_scalp, index)
    rows = {name: found for name, found in rows.items() if name not in doubts}
    for channel in recording.channels:
        located = index.types[rows[channel.name][0]] if channel.name in rows else None
        if located and (
            channel.typed_by == "name" or (channel.typed_by, channel.type) == _CONVERTED_EEG
        ):
            types[channel.name] = located
    aliased = [name for name in rows if derivations[name].plus.folded.shaft in index.aliases]
    warnings = [f"The letter p was taken for a prime to match {listing(aliased)}."] * bool(aliased)
    for reason in dict.fromkeys(doubts.values()):
        names = listing(name for name in doubts if doubts[name] == reason)
        warnings.append(f"Not matched to a contact: {names}: {reason}.")
    return Matches(types, rows, doubts, tuple(warnings))


def _scalp_channels(recording: Recording, derivations: dict[str, Derivation]) -> set[str]:
    """Find the channels with a scalp name, if the recording plainly has scalp electrodes."""
    guesses = guess_types(recording.names)
    names = {
        channel.name
        for channel, guess in zip(recording.channels, guesses, strict=True)
        if channel.type == guess == "eeg" and derivations[channel.name].plus.is_scalp
    }
    sites = [derivations[name].plus for name in names]
    return names if any(s.is_midline or s.folded.shaft == "FP" for s in sites) else set()


def _contacts_of(
    channel: Channel, derivation: Derivation, index: _Index, on_scalp: set[str]
) -> tuple[int, ...]:
    guessed_misc = channel.type == "misc" and channel.typed_by == "name"
    if channel.type not in ELECTRIC and not guessed_misc:
        return ()
    scalp = channel.name in on_scalp
    whole = index.find(parse_site(channel.name), scalp)
    sites = [site for site in (derivation.plus, derivation.minus) if site is not None]
    found = [whole] if whole is not None else [index.find(site, scalp) for site in sites]
    rows = tuple(row for row in found if row is not None)
    if len(set(rows)) < len(found):
        return ()
    if channel.typed_by == "user" and channel.type == "eeg" and index.types[rows[0]] != "eeg":
        return ()
    return rows


def _scalp_namesakes(
    rows: dict[str, tuple[int, ...]], on_scalp: set[str], index: _Index
) -> dict[str, str]:
    """Find scalp electrodes named like contacts of a shaft that is otherwise not recorded."""
    sizes = Counter(site.shaft for site in index.sites)
    recorded = Counter(index.sites[row].shaft for row in {r for rs in rows.values() for r in rs})
    return {
        name: "it looks like a scalp electrode, and the rest of that shaft is not recorded; "
        "set its type if it is a depth contact"
        for name, (row, *_) in rows.items()
        if name in on_scalp
        and index.types[row] in INTRACRANIAL
        and recorded[index.sites[row].shaft] <= sizes[index.sites[row].shaft] / 2
    }


def _conflicting_channels(
    recording: Recording,
    rows: dict[str, tuple[int, ...]],
    derivations: dict[str, Derivation],
    index: _Index,
) -> dict[str, str]:
    """Find the channels that lose a contact to another channel of the same name.

    The one that sits with the rest of the shaft wins.
    """
    claims = defaultdict(list)
    for name, found in rows.items():
        claims[found].append(name)
    order = {name: k for k, name in enumerate(recording.names)}
    others = defaultdict(list)
    for found, names in claims.items():
        if len(names) == 1:
            others[index.sites[found[0]].shaft].append(names[0])

    def merit(name: str) -> tuple[bool, bool, bool, bool]:
        channel, row = recording.channels[order[name]], rows[name][0]
        shaft = others[index.sites[row].shaft]
        run = {
            order[n] for found, ns in claims.items() for n in ns if _same_shaft(index, found, row)
        }
        return (
            channel.typed_by == "user",
            (channel.type in INTRACRANIAL) == (index.types[row] in INTRACRANIAL),
            any(derivations[other].prefix == derivations[name].prefix for other in shaft),
            bool(_run_around(order[name], run) & {order[other] for other in shaft}),
        )

    doubts: dict[str, str] = {}
    for found, names in claims.items():
        if len(names) > 1 and len(found) == 1:
            merits = {name: merit(name) for name in names}
            best = [name for name in names if merits[name] == max(merits.values())]
            reason = "another channel fits the same contact; rename one, or set its type"
            doubts |= {name: reason for name in names if best != [name]}
    return doubts


def _same_shaft(index: _Index, found: tuple[int, ...], row: int) -> bool:
    return index.sites[found[0]].shaft == index.sites[row].shaft


def _run_around(place: int, places: set[int]) -> set[int]:
    """Find the unbroken run of `places` that holds `place`."""
    low = high = place
    while low - 1 in places:
        low -= 1
    while high + 1 in places:
        high += 1
    return set(range(low, high + 1))
