"""One matrix from recorded channels to analysed signals, for data and lead field alike."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from farfield._errors import InputError
from farfield._types import Floats
from farfield.io._names import (
    Site,
    find_channels,
    listing,
    parse_channels,
    parse_site,
    unique_names,
)
from farfield.io.electrodes._contacts import Contacts
from farfield.io.electrodes._matching import Matches, match_contacts
from farfield.io.recordings._recording import ELECTRIC, INTRACRANIAL, Recording


@dataclass(frozen=True)
class Montage:
    """A re-referencing: the signals `names` are `matrix @ inputs`."""

    kind: str
    names: tuple[str, ...]
    inputs: tuple[str, ...]
    """Recorded channels."""
    matrix: Floats
    """(names, inputs)."""


def make_montage(
    kind: str, input_names: Sequence[str], recording: Recording, contacts: Contacts | None
) -> Montage:
    """Make the matrix that re-references `input_names`, for a `kind` of `MontageKind`.

    Channels that are already bipolar pass through. A channel without a partner is dropped.

    The montage's own `kind` and `inputs` make the same montage again, with or without contacts.
    """
    inputs = tuple(find_channels(input_names, recording.names))
    matrix = np.eye(len(inputs))
    if kind == "as_recorded":
        return Montage(kind, inputs, inputs, matrix)
    matches = match_contacts(recording, contacts)
    if others := [name for name in inputs if matches.types[name] not in (*ELECTRIC, "misc")]:
        raise InputError(
            f"The montage {kind} is for EEG, SEEG and ECoG channels, not for {listing(others)}. "
            "Use as_recorded."
        )
    sites = referential_sites(recording, matches)
    if kind == "average":
        for scalp in (True, False):
            on_side = [(matches.types[name] == "eeg") == scalp and name in sites for name in inputs]
            group = np.flatnonzero(on_side)
            matrix[np.ix_(group, group)] -= 1 / max(len(group), 1)
        if len(inputs) < 2:
            raise InputError("The average montage needs at least two channels.")
        return Montage(kind, inputs, inputs, matrix)
    return _bipolar(kind, inputs, sites, matches)


def referential_sites(recording: Recording, matches: Matches) -> dict[str, Site]:
    """Find, by its label, the contact that each channel records against the common reference."""
    sites = {}
    for name, derivation in zip(recording.names, parse_channels(recording.names), strict=True):
        if derivation.minus is None:
            sites[name] = derivation.plus
        elif len(matches.rows.get(name, ())) == 1:
            sites[name] = parse_site(name)
    return sites


def _bipolar(
    kind: str, inputs: tuple[str, ...], sites: dict[str, Site], matches: Matches
) -> Montage:
    """Pair the channels that record neighbouring contacts of a shaft."""
    single = [name for name in inputs if name in sites and sites[name].number is not None]
    if not any(matches.types[name] in INTRACRANIAL for name in single):
        # On the scalp, C3 and C4 are in opposite hemispheres.
        single = [name for name in single if not sites[name].is_scalp]
    folded = Counter(sites[name].folded for name in single)
    cased = {site.shaft for site, count in folded.items() if count > 1}
    keys = {n: sites[n] if sites[n].folded.shaft in cased else sites[n].folded for n in single}
    counts = Counter(keys.values())
    at = {site: name for name, site in keys.items() if counts[site] == 1}
    shafts = list(dict.fromkeys(site.shaft for site in at))

    rows: list[tuple[str, ...]] = [(name,) for name in inputs if name not in sites]
    for site in sorted(at, key=lambda site: (shafts.index(site.shaft), site.number)):
        partner = at.get(Site(site.shaft, (site.number or 0) + 1))
        spent = kind == "bipolar_non_contiguous" and bool(rows) and rows[-1][-1] == at[site]
        if partner and not spent:
            rows.append((at[site], partner))
    if not rows:
        raise InputError(
            f"No two of {listing(inputs)} are neighbours on a shaft, so there is no bipolar pair. "
            "Choose other channels, or the montage as_recorded."
        )
    used = tuple(dict.fromkeys(name for row in rows for name in row))
    matrix = np.zeros((len(rows), len(used)))
    for k, row in enumerate(rows):
        matrix[k, [used.index(name) for name in row]] = (1, -1)[: len(row)]
    names = ["-".join(str(sites[n]) for n in row) if len(row) == 2 else row[0] for row in rows]
    return Montage(kind, tuple(unique_names(names)[0]), used, matrix)
