"""From the rows that a file lists to located contacts in metres."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from farfield._errors import InputError
from farfield._types import Floats
from farfield.io import _limits
from farfield.io._names import Site, listing, parse_site, tidy
from farfield.io._options import ElectrodeOptions
from farfield.io.electrodes._contacts import Contacts
from farfield.io.electrodes._coordinate_tables import CoordinateTable, Entry
from farfield.io.electrodes._layout import cap_radius, pitch, shaft_rows
from farfield.io.recordings._channel_types import auxiliary_type
from farfield.results._channels import LeftOut

_MM = {"mm": 1.0, "cm": 10.0, "m": 1000.0}
_WORDS = {"mm": "millimetres", "cm": "centimetres", "m": "metres"}
# Makers' pitches are 2 to 10 mm. The margin is for warped templates, and stays under tenfold.
_PITCH_MM = (1.4, 13.0)
# Like the pitch, a cap's radius spans under tenfold, so that only one unit fits.
_HEAD_RADIUS_MM = (35.0, 150.0)
# Contacts that span more than this are not in one head.
_WIDEST_MM = 320.0
# A stated unit is believed, with a warning, down to this pitch: dense grids have a small one.
_FINEST_PITCH_MM = 0.3
# In pitches: a contact's distance from its neighbour on the shaft, and that of a stray one.
_NEIGHBOUR_FROM, _NEIGHBOUR_TO, _STRAY_FROM = 0.7, 1.4, 3
_SAME_POINT_MM = 0.01
# Voxel indices count from a corner of the volume. So their mean is above the first on each axis,
# and farther than the second from zero, and none is above the third.
_VOXEL_LEAST_MEAN, _VOXEL_DISTANCE, _VOXEL_LARGEST = 10, 130, 1100
_FIDUCIALS = {"FIDNZ", "FIDT9", "FIDT10", "NAS", "NASION", "LPA", "RPA", "INION"}


def locate_contacts(listed: CoordinateTable, options: ElectrodeOptions) -> Contacts:
    """Check a file's rows, settle their unit and frame, and convert them to metres.

    Rows that are no located contact, such as landmarks and placeholders, go to `left_out`.
    """
    _limits.CONTACTS.check(len(listed.entries), "The file lists")
    entries, left_out = _usable(_corrected(listed.entries, options), options)
    entries = _without_conflicts(entries)
    sites = [parse_site(entry.name) for entry in entries]
    points = np.array([entry.point for entry in entries], float)
    if np.abs(points).max() > 1e9:
        raise InputError("The coordinates are too large for a head in any unit. Check the columns.")
    frame = options.frame or listed.frame or "unknown"
    warnings = list(listed.warnings)
    if _are_voxels(points, listed, options, warnings):
        unit, frame = "voxel", options.voxel_affine_frame
        points = _from_voxels(points, options)
        if _unit(sites, points, None, "mm")[0] != "mm":
            raise InputError(
                "Converted as voxel indices, the contacts have no real pitch. Check `unit`."
            )
        warnings.append(f"Voxel indices, counted from 0, were converted into the frame {frame}.")
    else:
        unit, notes = _unit(sites, points, options.unit, listed.unit)
        points, warnings = points * _MM[unit], warnings + notes
    _check_apart(entries, points)
    warnings += _strays(entries, sites, points)
    if frame == "unknown":
        warnings.append(
            "The frame is not stated, so positions are given in the file's own. Set `frame` to "
            "use them with an anatomy or an atlas."
        )
    elif listed.frame not in (None, frame) and unit != "voxel":
        warnings.append(f"The file states the frame {listed.frame}; {frame} was given and is used.")
    if left_out:
        warnings.append(f"Left out, as no located contact: {listing(r.name for r in left_out)}.")
    names, shafts = tuple(e.name for e in entries), tuple(site.shaft for site in sites)
    return Contacts(names, points / 1000, shafts, frame, tuple(warnings), tuple(left_out), unit)


def _corrected(entries: Sequence[Entry], options: ElectrodeOptions) -> list[Entry]:
    if nameless := [entry.line for entry in entries if not entry.name]:
        raise InputError(f"Row {nameless[0]} has coordinates but no name. Name it or delete it.")
    known = {entry.name for entry in entries}
    unknown = set(options.rename) - known | set(options.exclude) - known - {
        *options.rename.values()
    }
    if unknown:
        raise InputError(
            f"The file has no contact named {listing(sorted(unknown))}. Its contacts include "
            f"{listing(entry.name for entry in entries)}."
        )
    return [replace(e, name=tidy(options.rename.get(e.name, "")) or e.name) for e in entries]


def _usable(entries: list[Entry], options: ElectrodeOptions) -> tuple[list[Entry], list[LeftOut]]:
    """Split the rows into located contacts, and the others with the reason for each."""
    excluded = {tidy(options.rename.get(name, name)) for name in options.exclude}
    sites = [parse_site(entry.name) for entry in entries]
    placed = {s: e.point for s, e in zip(sites, entries, strict=True) if e.point and any(e.point)}
    brain = {site: point for site, point in placed.items() if not auxiliary_type(site)}
    step = pitch(list(brain), np.array(list(brain.values()))) or 0.0
    zeros = sum(entry.point == (0, 0, 0) for entry in entries)

    def in_a_shaft(site: Site, point: Sequence[float]) -> bool:
        near = (placed.get(Site(site.shaft, (site.number or 0) + k)) for k in (-1, 1))
        return any(
            _NEIGHBOUR_FROM * step < np.linalg.norm(np.subtract(p, point)) < _NEIGHBOUR_TO * step
            for p in near
            if p
        )

    def fault(entry: Entry, site: Site) -> str | None:
        kind = auxiliary_type(site)
        if entry.name in excluded:
            return "excluded by the user"
        if entry.point is None:
            return "no position"
        if str(site.folded) in ("TOTAL", "SUM", "MEAN", "AVERAGE"):
            return "a summary row"
        if not any(entry.point) and (kind or not in_a_shaft(site, entry.point)):
            return "placed at 0, 0, 0"
        if str(site.folded) in _FIDUCIALS or (entry.name == "Nz" and Site("LPA", None) in placed):
            return "a landmark, not an electrode"
        if kind in ("ecg", "emg", "stim") or (kind == "misc" and not in_a_shaft(site, entry.point)):
            return "not a brain electrode"
        return None

    faults = [fault(entry, site) for entry, site in zip(entries, sites, strict=True)]
    at_zero = [k for k, e in enumerate(entries) if e.point == (0, 0, 0) and not faults[k]]
    for k in at_zero if zeros > 1 and len(at_zero) > 1 else ():
        faults[k] = "placed at 0, 0, 0"
    usable = [entry for entry, why in zip(entries, faults, strict=True) if not why]
    if not usable:
        raise InputError("No contact in the file has a position. Fill in the columns x, y and z.")
    return usable, [
        LeftOut(name=e.name, reason=w) for e, w in zip(entries, faults, strict=True) if w
    ]


def _without_conflicts(entries: list[Entry]) -> list[Entry]:
    """Drop repeated rows, and refuse one name at two positions."""
    named: dict[Site, list[Entry]] = defaultdict(list)
    for entry in entries:
        named[parse_site(entry.name)].append(entry)
    for same in named.values():
        if len({entry.point for entry in same}) > 1:
            raise InputError(
                f"The name {same[0].name} is given twice with different positions, in rows "
                f"{listing(entry.line for entry in same)}. Rename or delete one."
            )
    return [same[0] for same in named.values()]


def _check_apart(entries: Sequence[Entry], points_mm: Floats) -> None:
    if len(entries) > 1:
        distances, nearest = KDTree(points_mm).query(points_mm, 2)
        for row in np.flatnonzero(distances[:, 1] < _SAME_POINT_MM)[:1]:
            one, other = entries[row], entries[next(k for k in nearest[row] if k != row)]
            raise InputError(
                f"{one.name} (row {one.line}) and {other.name} (row {other.line}) are at the same "
                "point. Correct one, or write n/a for its position."
            )


def _strays(entries: Sequence[Entry], sites: Sequence[Site], points_mm: Floats) -> list[str]:
    """Warn of contacts far from the rest of their shaft, as from a lost sign or a slipped digit."""
    strays, usual = [], pitch(sites, points_mm) or 0.0
    for rows in [] if cap_radius(sites, points_mm) else shaft_rows(sites):
        if len(rows) >= 4:
            numbers = np.array([sites[row].number for row in rows])
            steps = np.linalg.norm(np.diff(points_mm[rows], axis=0), axis=1)
            steps /= np.maximum(np.diff(numbers), 1)
            nearest = KDTree(points_mm[rows]).query(points_mm[rows], 2)[0][:, 1]
            own = np.minimum(np.append(steps, np.inf), np.insert(steps, 0, np.inf))
            far = np.minimum(own, nearest) > max(_STRAY_FROM * usual, _PITCH_MM[1])
            strays += [entries[row] for row in np.array(rows)[far]]
    names = listing(f"{entry.name} (row {entry.line})" for entry in strays)
    return [f"Far from the rest of the shaft, so check the position: {names}."] * bool(strays)


def _are_voxels(
    points: Floats, listed: CoordinateTable, options: ElectrodeOptions, warnings: list[str]
) -> bool:
    """Whether the coordinates are voxel indices, as stated or by their look."""
    centre = points.mean(0)
    far = (
        points.min() >= 0
        and centre.min() > _VOXEL_LEAST_MEAN
        and np.linalg.norm(centre) > _VOXEL_DISTANCE
    )
    looks_so = far and points.max() < _VOXEL_LARGEST
    if (options.unit or listed.unit) == "voxel":
        return True
    if looks_so and options.unit is None and listed.unit is None:
        return True
    if looks_so and (options.frame or listed.frame) in ("mni", "surface", "acpc", "head"):
        raise InputError(
            "The coordinates look like voxel indices: in this frame they would lie outside the "
            "head. Send them with unit=voxel and the id of their volume as `anatomy`."
        )
    if looks_so:
        warnings.append("All coordinates are large and positive, as voxel indices are. Check them.")
    return False


def _from_voxels(points: Floats, options: ElectrodeOptions) -> Floats:
    if options.voxel_affine_mm is None:
        raise InputError(
            "The coordinates are voxel indices, or look like them. Upload their volume as an "
            "anatomy and give its id as `anatomy`. If they are millimetres, send unit=mm."
        )
    affine = np.array(options.voxel_affine_mm)
    if np.abs(affine).max() > 1e6:
        raise InputError("voxel_affine_mm is not an affine in millimetres.")
    return points @ affine[:3, :3].T + affine[:3, 3]


def _unit(
    sites: Sequence[Site], points: Floats, given: str | None, stated: str | None
) -> tuple[str, list[str]]:
    """Find the unit in which the contacts have a real pitch, or the cap a head's radius."""
    radius = cap_radius(sites, points)
    size = radius or pitch(sites, points)
    what, (low, high) = ("head radius", _HEAD_RADIUS_MM) if radius else ("contact pitch", _PITCH_MM)
    width = float(np.ptp(points, axis=0).max())
    fitting = [unit for unit in _MM if width * _MM[unit] <= _WIDEST_MM]
    reach = float(np.abs(points).max())
    inferred = next((u for u in fitting if size and low <= size * _MM[u] <= high), None)
    claimed = given or stated

    def measure(unit: str) -> str:
        return f"the {what} would be {(size or 0) * _MM[unit]:.3g} mm"

    if claimed and (claimed == inferred or not size):
        return claimed, []
    # Dense grids and sparse choices of contacts have an unusual pitch in their true unit.
    far_if_inferred = inferred is None or reach * _MM[inferred] > _WIDEST_MM
    if claimed in fitting and size and far_if_inferred and size * _MM[claimed] > _FINEST_PITCH_MM:
        return claimed, [f"In {_WORDS[claimed]} {measure(claimed)}, which is unusual. Check them."]
    if given:
        mend = f"They fit unit={inferred}." if inferred else "Check the columns and the rows."
        raise InputError(
            f"unit={given} is implausible: {measure(given)}, and the contacts would span "
            f"{width * _MM[given]:.3g} mm. {mend}"
        )
    if inferred is None and fitting and width * _MM[fitting[-1]] > _WIDEST_MM / 10:
        unit = fitting[-1]
        return unit, [
            f"{_WORDS[unit].title()} were inferred from the contacts' extent alone: "
            f"{measure(unit)}, which is unusual. Check the positions, or give `unit`."
        ]
    if inferred is None:
        raise InputError(
            f"The unit cannot be inferred: in none of mm, cm and m is the {what} between "
            f"{low:g} and {high:g} mm with all contacts within one head. Check the rows for a "
            "misplaced decimal point, or give `unit`."
        )
    told = f"The file states the unit {stated}, but" if stated else "The unit is not stated;"
    found = f"{(size or 0) * _MM[inferred]:.3g} mm"
    return inferred, [
        f"{told} {_WORDS[inferred]} ({inferred}) were inferred: the {what} is {found}."
    ]
