"""Sources: named time courses with a map or a position, whichever method made them."""

import struct
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from zipfile import ZipFile, ZipInfo

import numpy as np

from farfield._errors import InputError
from farfield._types import Floats, Ints
from farfield.preprocessing._timeline import Timeline

ARTIFACT = "sources.npz"

# An extra field of ZIP that pads the first member's header to 128 bytes, so its numbers align.
_PADDING = struct.pack("<HH63x", 0xD935, 63)


@dataclass(frozen=True)
class Sources:
    names: tuple[str, ...]
    courses: Floats
    """(sources, samples)."""
    timeline: Timeline
    chosen: tuple[str, ...]
    """The sources that later steps use unless the user names others, best first."""
    spikes: Mapping[str, Ints] = field(default_factory=dict)
    """The samples at which a source's spikes peak."""
    channels: tuple[str, ...] = ()
    maps: Floats | None = None
    """(channels, sources): what one unit of a time course puts on each channel, in SI units."""
    positions: Floats | None = None
    """(sources, 3), in metres."""

    def rows(self, names: Sequence[str] | None) -> list[int]:
        """The rows of the named sources, or of the chosen ones."""
        wanted = self.chosen if names is None else list(dict.fromkeys(names))
        unknown = [name for name in wanted if name not in self.names]
        if unknown:
            known = f"{self.names[0]} to {self.names[-1]}" if self.names else "none"
            raise InputError(
                f"There is no component {', '.join(unknown)}. The components are {known}."
            )
        return [self.names.index(name) for name in wanted]

    def only(self, names: Collection[str]) -> "Sources":
        """Those of the sources that are named, in their own order."""
        rows = [row for row, name in enumerate(self.names) if name in names]
        return replace(
            self,
            names=tuple(self.names[row] for row in rows),
            courses=self.courses[rows],
            chosen=tuple(name for name in self.chosen if name in names),
            maps=None if self.maps is None else self.maps[:, rows],
            positions=None if self.positions is None else self.positions[rows],
        )


def save_sources(path: Path, sources: Sources) -> None:
    spikes = [sources.spikes.get(name, np.empty(0, int)) for name in sources.names]
    arrays = {
        "courses": np.ascontiguousarray(sources.courses, np.float32),
        "names": np.array(sources.names, str),
        "sfreq_hz": np.array(sources.timeline.sfreq_hz),
        "starts_s": sources.timeline.starts_s,
        "bounds": sources.timeline.bounds,
        "chosen": np.array(sources.chosen, str),
        "spikes": np.concatenate([np.empty(0, int), *spikes]),
        "spike_counts": np.array([len(samples) for samples in spikes], int),
        "channels": np.array(sources.channels, str),
        "maps": sources.maps,
        "positions": sources.positions,
    }
    path.unlink(missing_ok=True)  # an earlier file may still be mapped
    with ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            if array is not None:
                entry = ZipInfo(f"{name}.npy")
                entry.extra = _PADDING
                with archive.open(entry, "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)


def _mapped_courses(path: Path) -> Floats:
    """The first member, of which only the rows that are used get read."""
    with path.open("rb") as file:
        file.seek(30 + sum(struct.unpack("<26xHH", file.read(30))))
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        if 0 in shape:
            return np.empty(shape, dtype)
        return np.asarray(np.memmap(file, dtype, "c", file.tell(), shape))


def load_sources(path: Path) -> Sources:
    with np.load(path) as stored:
        names = tuple(stored["names"].tolist())
        spikes = np.split(stored["spikes"], np.cumsum(stored["spike_counts"]))
        return Sources(
            names=names,
            courses=_mapped_courses(path),
            timeline=Timeline(float(stored["sfreq_hz"]), stored["starts_s"], stored["bounds"]),
            chosen=tuple(stored["chosen"].tolist()),
            spikes=dict(zip(names, spikes, strict=False)),
            channels=tuple(stored["channels"].tolist()),
            maps=stored.get("maps"),
            positions=stored.get("positions"),
        )
