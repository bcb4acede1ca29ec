"""The model in which maps of MEG sensors or scalp electrodes are located."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import orth

from farfield._types import Floats
from farfield.forward._outside import OutsideForward
from farfield.io.recordings._recording import Recording
from farfield.localization._fit import Model, Weighting
from farfield.localization._lead import make_lead_field
from farfield.localization._outside_errors import OutsideErrors
from farfield.localization._verdict import Finding, brain_findings
from farfield.results._network import Reliability

_FARTHEST_MM = 85.0
_LOWEST = 0.6
"""No brain lies further below the head's centre than this share of its radius."""


def projector_vectors(recording: Recording, names: Sequence[str]) -> Floats:
    """(channels, vectors) that the file's signal-space projectors remove, applied yet or not."""
    if recording.info is None:
        return np.empty((len(names), 0))
    vectors = [
        [weights.get(name, 0.0) for name in names]
        for projector in recording.info["projs"]
        for row in projector["data"]["data"]
        for weights in [dict(zip(projector["data"]["col_names"], row, strict=True))]
    ]
    columns = np.array(vectors, float).reshape(-1, len(names)).T
    return columns[:, columns.any(axis=0)]


def type_scales(variances: Floats, types: Sequence[str]) -> Floats:
    """Each channel's type's typical size, so that magnetometers and gradiometers weigh alike."""
    kinds = np.array(types)
    return np.array([np.sqrt(variances[kinds == kind].mean()) or 1.0 for kind in kinds])


def kept_rows(filters: Floats, scales: Floats, unknown: Floats) -> Floats:
    """(rows, channels), orthonormal on scaled channels.

    They span the rows of `filters`, which are what the data hold, and are blind to the columns of
    `unknown`, such as projector vectors and the reference.
    """
    basis = orth((filters * scales).T)
    if unknown.size:
        inside = basis.T @ orth(unknown / scales[:, None], rcond=1e-3)
        turn, sizes, _ = np.linalg.svd(inside)
        basis = basis @ turn[:, np.count_nonzero(sizes > 1e-3) :]
    return basis.T / scales


def outside_model(forward: OutsideForward, matrix: Floats, weighting: Weighting) -> Model:
    """`matrix` (rows, sensors) has already removed what the model cannot know."""

    def at(points: Floats) -> Floats:
        return (forward.gain(points).reshape(-1, matrix.shape[1]) @ matrix.T).reshape(
            len(points), 3, -1
        )

    lead = make_lead_field(forward.space, at, forward.inside)
    return Model(lead, np.eye(len(matrix)), OutsideErrors(forward, matrix), weighting)


def outside_findings(position: Floats, forward: OutsideForward) -> Iterator[Finding]:
    """Whether the sensors cover the place, and whether it can be in the brain."""
    sensors = forward.sensors
    nearest_mm = np.linalg.norm(sensors.positions - position, axis=1).min() * 1e3
    grade: Reliability = "uncertain" if nearest_mm > _FARTHEST_MM else "reliable"
    yield Finding(grade, f"The nearest sensor is {nearest_mm:.0f} mm away.")
    outward = position - sensors.head.centre
    if not forward.inside((position + 0.001 * outward / np.linalg.norm(outward))[None])[0]:
        yield Finding("uncertain", "It lies at the edge of the head model, and may lie beyond.")
    yield from brain_findings(position, sensors.anatomy, None)
    is_ball = forward.head_name == "sphere" and sensors.frame != "unknown"
    if is_ball and -outward[2] > _LOWEST * sensors.head.radius:
        yield Finding("unreliable", "It lies below the brain, like the heart or the neck.")
