"""A decomposition as the FIF file that `mne.preprocessing.read_ica` opens."""

from pathlib import Path

import mne
import numpy as np
from scipy.linalg import null_space, orth

from farfield._types import Floats


def write_ica_fif(
    path: Path,
    info: mne.Info,
    mixing: Floats,
    unmixing: Floats,
    mean: Floats,
    scales: Floats | None = None,
) -> None:
    """MNE's sources are then `unmixing @ (data - mean)`, and its maps are `mixing`.

    MNE keeps only filters, and inverts them for the maps. Where the maps do not lie in the
    filters' span, further components follow ours to make that inverse right. None
    are needed when `scales` are those that the channels were divided by before whitening.
    """
    scales = np.ones(len(mixing)) if scales is None else scales
    mixing, unmixing, mean = mixing / scales[:, None], unmixing * scales, np.ravel(mean) / scales
    span = np.hstack([orth(unmixing.T), orth(mixing)])
    basis = orth(span, rcond=1e-5).T
    rest = null_space((basis @ mixing).T).T * np.linalg.norm(unmixing, axis=1).mean()
    filters = np.vstack([unmixing @ basis.T, rest])

    ica = mne.preprocessing.ICA(n_components=None, method="infomax", verbose="error")
    # FIF separates names with colons.
    ica.ch_names = [name.replace(":", "_") for name in info.ch_names]
    ica.info = info.copy()
    mne.rename_channels(ica.info, lambda name: name.replace(":", "_"), verbose="error")
    ica.current_fit, ica.reject_ = "raw", None
    ica.pre_whitener_, ica.pca_mean_ = scales[:, None], mean
    ica.pca_components_ = np.vstack([basis, null_space(basis).T])
    ica.pca_explained_variance_ = np.sum((ica.pca_components_ @ mixing) ** 2, axis=1)
    ica.unmixing_matrix_ = filters
    ica.save(path, overwrite=True, verbose="error")
