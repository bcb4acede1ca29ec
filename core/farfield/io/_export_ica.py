"""A decomposition as the FIF file that `mne.preprocessing.read_ica` opens."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
from scipy.linalg import null_space, orth

from farfield._types import Floats


def write_ica_fif(
    path: Path,
    channels: Sequence[str],
    types: Sequence[str],
    sfreq_hz: float,
    mixing: Floats,
    unmixing: Floats,
    mean: Floats,
) -> None:
    """MNE's sources are then `unmixing @ (data - mean)`, and its maps are `mixing`.

    MNE keeps only filters, and inverts them for the maps. Where the maps do not lie in the
    filters' span, further components follow ours to make that inverse right.
    """
    span = np.hstack([orth(unmixing.T), orth(mixing)])
    basis = orth(span, rcond=1e-5).T
    rest = null_space((basis @ mixing).T).T * np.linalg.norm(unmixing, axis=1).mean()
    filters = np.vstack([unmixing @ basis.T, rest])

    ica = mne.preprocessing.ICA(n_components=None, method="infomax", verbose="error")
    # FIF separates names with colons.
    ica.ch_names = [name.replace(":", "_") for name in channels]
    ica.info = mne.create_info(ica.ch_names, sfreq_hz, list(types), verbose="error")
    ica.current_fit, ica.reject_ = "raw", None
    ica.pre_whitener_, ica.pca_mean_ = np.ones((len(channels), 1)), np.ravel(mean)
    ica.pca_components_ = np.vstack([basis, null_space(basis).T])
    ica.pca_explained_variance_ = np.sum((ica.pca_components_ @ mixing) ** 2, axis=1)
    ica.unmixing_matrix_ = filters
    ica.save(path, overwrite=True, verbose="error")
