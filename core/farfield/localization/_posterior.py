"""The mean position of a dipole, over all places that a map allows."""

import numpy as np

from farfield._types import Floats
from farfield.localization._fit import LEAK_SD, Model, noise_covariance, size_penalty
from farfield.localization._measured import MeasuredMap
from farfield.localization._scan import make_whitener

# The model's errors, wherever the source is: a share of each channel's own value, and of the
# largest. Chosen on real background, with other seeds than benchmarks/real/accuracy.py reports.
_OWN_ERROR, _COMMON_ERROR = 0.15, 0.02
# A place counts if it explains this share of what the best one does. A dipole that explains nothing
# has a vanishing moment, which the prior would reward without limit.
_LEAST_EXPLAINED = 0.6
_POINTS_AT_ONCE = 4096


def mean_position(model: Model, measured: MeasuredMap) -> Floats:
    """The posterior mean over the grid, in metres, with the moment integrated out.

    The prior on the moment is that of `size_penalty`.
    """
    values, leaks = measured.values, LEAK_SD * measured.leaks
    seen = model.projector @ values
    errors = np.diag((_OWN_ERROR * seen) ** 2 + (_COMMON_ERROR * np.abs(seen).max()) ** 2)
    covariance = noise_covariance(measured, model.projector) + leaks.T @ leaks + errors
    whitener = make_whitener(covariance, model.projector)
    white, residuals, priors = whitener @ values, [], []
    for grid in np.array_split(model.lead.grid, 1 + len(model.lead.grid) // _POINTS_AT_ONCE):
        gain = (grid.reshape(-1, grid.shape[2]) @ whitener.T).reshape(len(grid), 3, -1)
        gram, pull = gain @ gain.transpose(0, 2, 1), gain @ white
        gram += 1e-6 * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(3)
        moments = np.linalg.solve(gram, pull[..., None])[..., 0]
        residuals.append(white @ white - np.sum(moments * pull, axis=1))
        # The penalty is of a moment's size. Spread over its directions, it counts twice.
        priors.append(2 * size_penalty(moments) + np.linalg.slogdet(gram)[1])
    residual = np.concatenate(residuals)
    misfit = max(1, residual.min() / max(len(white) - 6, 1))
    cost = residual / misfit + np.concatenate(priors)
    explained = white @ white - residual
    cost[explained < _LEAST_EXPLAINED * explained.max()] = np.inf
    return np.average(model.lead.space.points, axis=0, weights=np.exp((cost.min() - cost) / 2))
