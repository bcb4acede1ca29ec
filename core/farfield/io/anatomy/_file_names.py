"""Which members of a zip are worth reading. A FreeSurfer subject has hundreds, and eight matter."""

import re
from collections.abc import Sequence
from pathlib import PurePosixPath

from farfield._errors import InputError, LimitError

# Files without a usual name must each be read to learn what they are.
_MOST_UNNAMED = 12
_SUBJECT_FOLDERS = {"mri", "surf", "bem", "label", "stats", "scripts", "touch", "tmp", "trash"}
_VOLUME = r"\.(mgz|mgh|nii)(\.gz)?"
_MESH = r"(\.t1|\.surf)?(\.gii(\.gz)?)?"
_FIF = r"\.fif(\.gz)?"
_CORTICES = ("white", "smoothwm", "midthickness", "pial")
_SEGMENTATIONS = (r"aparc[+_ -]?aseg", r"aparc\.\w+\+aseg", "wmparc", "aseg", r"aseg\.auto")


def _hemisphere(side: str) -> list[str]:
    return [rf"({side}h\.{kind}|hemi-{side}_(\w+-\w+_)*{kind}){_MESH}" for kind in _CORTICES]


# Each part's usual names, best first.
_NAMES = {
    "segmentation": [name + _VOLUME for name in _SEGMENTATIONS],
    "image": [name + _VOLUME for name in ("brain", "brainmask", "t1w?", "orig")],
    "lh": _hemisphere("l"),
    "rh": _hemisphere("r"),
    "bem": [rf"\d+-\d+-\d+-bem{_FIF}", rf"bem{_FIF}"],
    "inner_skull": [rf"inner_skull{_MESH}", "inner_skull_surface"],
    "outer_skull": [rf"outer_skull{_MESH}", "outer_skull_surface"],
    "scalp": [rf"(outer_skin|scalp){_MESH}", "outer_skin_surface", rf"head{_FIF}"],
    "talairach": [r"talairach\.xfm"],
    "trans": [rf"trans{_FIF}"],
}
_NEVER = re.compile(r"inflated|sphere|flat|bem-sol|brain_surface")
_CANDIDATE = re.compile(rf"(.*({_VOLUME}|{_FIF}|\.gii(\.gz)?|\.surf|\.white|\.pial)|[^.]+)")


def choose(names: Sequence[str], with_image: bool = False) -> list[tuple[str, str | None]]:
    """Choose the members to read, best first, each with the part that its name suggests.

    `names` are in lower case.
    """
    paths = _one_subject({name: PurePosixPath(name) for name in names})
    chosen: list[tuple[str, str | None]] = []
    for part, patterns in _NAMES.items():
        found = (_matching(pattern, paths) for pattern in patterns)
        best = next(filter(None, found), [])
        is_repeated = chosen and all(n.endswith(".mgz") for n in (chosen[0][0], *best))
        if part == "image" and is_repeated and not with_image:
            continue  # FreeSurfer's segmentation has the image's voxels, and says more.
        if len(best) > 1 and part != "bem":
            raise InputError(
                f"The zip holds {len(best)} files that could be the anatomy's '{part}'. "
                "Keep one subject, and one such file."
            )
        chosen += [(name, part) for name in best[:1]]
    usual = {name for group in _NAMES.values() for p in group for name in _matching(p, paths)}
    others = [
        name
        for name, path in sorted(paths.items())
        if name not in usual and _CANDIDATE.fullmatch(path.name) and not _NEVER.search(path.name)
        if not (chosen and _SUBJECT_FOLDERS & set(path.parts[-4:-1]))
    ]
    if len(others) > _MOST_UNNAMED and not chosen:
        raise LimitError(
            f"The zip holds {len(others)} volumes or surfaces without FreeSurfer's names; the "
            f"limit is {_MOST_UNNAMED}. Keep the T1, the segmentation and the surfaces."
        )
    return chosen + [(name, None) for name in others if len(others) <= _MOST_UNNAMED]


def _matching(pattern: str, paths: dict[str, PurePosixPath]) -> list[str]:
    """Find the least nested members of that name, or else of that name after a prefix."""
    for prefix in ("", r".*[-_ ]"):
        found = [name for name, path in paths.items() if re.fullmatch(prefix + pattern, path.name)]
        if found:
            least = min(len(paths[name].parts) for name in found)
            return sorted(name for name in found if len(paths[name].parts) == least)
    return []


def _subject(path: PurePosixPath) -> tuple[str, ...] | None:
    at = [i for i, folder in enumerate(path.parts[:-1]) if folder in ("mri", "surf", "bem")]
    return path.parts[: at[-1]] if at else None


def _one_subject(paths: dict[str, PurePosixPath]) -> dict[str, PurePosixPath]:
    """Keep the one subject of a subjects folder, without FreeSurfer's templates."""
    own = {
        name: path
        for name, path in paths.items()
        if not any(re.fullmatch(r"fsaverage\w*|[lr]h\.ec_average", p) for p in path.parts[:-1])
    }
    paths = own if any(_subject(path) is not None for path in own.values()) else paths
    subjects = {_subject(path) for path in paths.values()} - {None}
    if len(subjects) > 1:
        raise InputError(f"The zip holds {len(subjects)} FreeSurfer subjects. Zip only one.")
    return paths
