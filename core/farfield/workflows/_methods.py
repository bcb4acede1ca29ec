"""Single methods that MNE lacks, for use outside the workflows."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from warnings import warn

import mne
import numpy as np
from numpy.typing import ArrayLike

from farfield._errors import InputError
from farfield._types import Floats
from farfield.connectivity._coherence import (
    NamedSignals,
    channel_signals,
    check_signal_count,
    link_signals,
)
from farfield.connectivity._params import CoherenceParams
from farfield.detection._epileptogenic_channels import (
    EpileptogenicityParams,
    check_epileptogenicity,
    rank_channels,
)
from farfield.detection._spike_rates import SpikesParams, check_spike_band, count_in_channels
from farfield.forward._setup import Forward, ForwardParams, make_forward
from farfield.io._export_ica import write_ica_fif
from farfield.io._local_files import PathLike
from farfield.preprocessing._load import load_signals
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._selection import select_channels
from farfield.preprocessing._timeline import Timeline
from farfield.results._coherence import CoherenceResult
from farfield.results._markers import EpileptogenicityResult, SpikesResult
from farfield.workflows._inputs import (
    ElectrodesLike,
    RawLike,
    open_study,
    read_anatomy,
    read_contacts,
    working_folder,
)
from farfield.workflows._params import parse_params
from farfield.workflows._separation import (
    IcaParams,
    check_separation,
    decompose_recording,
    ica_warnings,
    montage_info,
)

_POINTS_AT_ONCE = 2048
"""Bounds the memory that a BEM takes for its (points, vertices) matrices."""


def fit_ica(
    raw: RawLike,
    electrodes: ElectrodesLike | None = None,
    *,
    frame: str | None = None,
    unit: str | None = None,
    **params: Any,
) -> mne.preprocessing.ICA:
    """Fit ICA with Farfield's solvers, and return it as MNE's own object.

    The fit is on filtered signals without artefacts, at the rank of the data. Being a spatial
    filter, the result also applies to `raw` as it is.

    Parameters
    ----------
    raw : mne.io.Raw or path
        The recording, which is never modified.
    electrodes : path, DataFrame, mapping, DigMontage or Contacts, optional
        Keeps to the channels that have a position, and gives ``plot_components`` those positions.
        By default it has the recording's own.
    frame, unit : str, optional
        Of the positions; see `read_contacts`.
    **params
        ``method`` ("infomax", "extended_infomax", "jade" or "sobi"), ``n_components``, ``seed``,
        ``max_iter``, and the choice of signals: ``channels``, ``exclude``, ``channel_type``,
        ``band_hz=(1, 70)``, ``resample_hz=256``, ``notch_hz``, ``start_s``, ``stop_s``,
        ``annotation`` and ``reject``.

    Returns
    -------
    mne.preprocessing.ICA
        Fitted, the largest component first. Its ``ICA000`` is the ``IC1`` of a separation with
        the same parameters. Its ``method`` reads "infomax" whichever solver ran.

    Warns
    -----
    RuntimeWarning
        If channels were left out, the recording is short, or the fit did not converge.

    References
    ----------
    Bell and Sejnowski (1995) for Infomax, Cardoso and Souloumiac (1993) for JADE, and Belouchrani
    et al. (1997) for SOBI.
    """
    settings = parse_params(IcaParams, params)
    if settings.montage != "as_recorded":
        raise InputError(
            "MNE applies ICA to channels as they are. Re-reference `raw`, and leave out `montage`."
        )
    with open_study(raw, electrodes, frame=frame, unit=unit) as study:
        recording, contacts = study.recording, study.contacts
        check_separation(recording, contacts, settings)
        signals, found = decompose_recording(recording, contacts, settings)
        info = montage_info(recording, contacts, signals.montage, signals.timeline.sfreq_hz)
        # Reading a file is MNE's only public way to a fitted ICA that it did not fit itself.
        path, whitening = study.cache / "fitted-ica.fif", found.whitening
        write_ica_fif(path, info, found.mixing, found.unmixing, whitening.mean, whitening.scales)
        ica = mne.preprocessing.read_ica(path)
    ica.info, ica.ch_names = info, list(info.ch_names)
    ica.n_iter_, ica.n_samples_ = found.n_iter, found.courses.shape[1]
    for note in ica_warnings(signals, found, settings):
        warn(note, RuntimeWarning, stacklevel=2)
    return ica


def compute_h2(
    signals: RawLike | ArrayLike, sfreq_hz: float | None = None, **params: Any
) -> CoherenceResult:
    """Measure the nonlinear correlation h² between all pairs of signals, and test each link.

    Parameters
    ----------
    signals : mne.io.Raw, path, or array of shape (signals, samples)
        At most 128 signals. A recording is filtered as for `fit_ica`. An array is used as it is,
        and its rows are named "0", "1" and so on.
    sfreq_hz : float, optional
        The sampling rate of an array.
    **params
        ``window_s=2``, ``step_s=1``, ``max_lag_ms=100``, ``averaging`` ("evidence" or "plain"),
        ``threshold``, ``n_surrogates`` and ``seed``. For a recording also ``montage`` and the
        choice of signals of `fit_ica`.

    Returns
    -------
    CoherenceResult
        ``links``, the ``leader``, and the (signals, signals) matrices ``strength`` (0 to 1),
        ``lag_ms`` and ``direction``. Rows and columns are in the order of ``nodes``, leaders
        first. A positive lag means that the row comes first.

    References
    ----------
    Pijn (1990) for h², and Wendling et al. (2001) for the direction index.
    """
    _refuse(params, ("method", "components"), "compute_h2")
    settings = parse_params(CoherenceParams, params)
    if isinstance(signals, mne.io.BaseRaw | str | os.PathLike):
        if sfreq_hz is not None:
            raise InputError(
                "A recording has its own rate. Leave out sfreq_hz, or use resample_hz."
            )
        with open_study(signals) as study:
            check_signal_count(len(select_channels(study.recording, None, settings).montage.names))
            named = channel_signals(load_signals(study.recording, None, settings))
    else:
        _refuse(params, SignalParams.model_fields, "An array")
        named = _array_signals(signals, sfreq_hz)
    return link_signals(named, settings).result


def _refuse(params: Mapping[str, Any], names: Iterable[str], what: str) -> None:
    if given := [name for name in names if name in params]:
        raise InputError(f"{what} does not take {', '.join(given)}. Leave that out.")


def _matrix(values: ArrayLike, name: str, shape: str) -> Floats:
    with suppress(TypeError, ValueError):
        matrix = np.asarray(values, float)
        if matrix.ndim == 2 and matrix.size and np.isfinite(matrix).all():
            return matrix
    raise InputError(f"`{name}` must be finite numbers of shape {shape}.")


def _array_signals(values: ArrayLike, sfreq_hz: float | None) -> NamedSignals:
    data = _matrix(values, "signals", "(signals, samples)")
    if sfreq_hz is None or not 0 < sfreq_hz < np.inf:
        raise InputError("An array needs its sampling rate. Give sfreq_hz, above zero.")
    timeline = Timeline(float(sfreq_hz), np.zeros(1), np.array([0, data.shape[1]]))
    return NamedSignals(tuple(map(str, range(len(data)))), data, timeline)


def detect_spikes(
    raw: RawLike,
    electrodes: ElectrodesLike | None = None,
    *,
    frame: str | None = None,
    unit: str | None = None,
    **params: Any,
) -> SpikesResult:
    """Detect interictal spikes on each channel, as peaks of its envelope from 10 to 60 Hz.

    Parameters
    ----------
    raw : mne.io.Raw or path
        The recording, which is never modified.
    electrodes : path, DataFrame, mapping, DigMontage or Contacts, optional
        Keeps to the channels that have a position, and gives each its ``position_mm``.
    frame, unit : str, optional
        Of the positions; see `read_contacts`.
    **params
        ``threshold=3.65``, the envelope's least height over its background; ``montage``, such as
        "bipolar"; and the choice of signals of `fit_ica`, with ``band_hz=(1, 100)``.

    Returns
    -------
    SpikesResult
        ``channels``, the highest rate first. Each has ``rate_per_min``, ``gamma_rate_per_min``
        and ``times_s``, in seconds from the first sample (as ``raw.times``).

    References
    ----------
    Janca et al. (2015) for the detector, and Thomas et al. (2023) for spikes preceded by gamma.
    """
    _refuse(params, ("components",), "detect_spikes")
    settings = parse_params(SpikesParams, params)
    check_spike_band(settings)
    with open_study(raw, electrodes, frame=frame, unit=unit) as study:
        return count_in_channels(study.recording, study.contacts, settings).result


def epileptogenicity_index(
    raw: RawLike,
    electrodes: ElectrodesLike | None = None,
    *,
    frame: str | None = None,
    unit: str | None = None,
    **params: Any,
) -> EpileptogenicityResult:
    """Rank bipolar channels by how early and how fast they discharge in a seizure.

    Parameters
    ----------
    raw : mne.io.Raw or path
        A recording of a seizure and of some time before it. It is never modified.
    electrodes : path, DataFrame, mapping, DigMontage or Contacts, optional
        Keeps to the channels that have a position, and gives each its ``position_mm``.
    frame, unit : str, optional
        Of the positions; see `read_contacts`.
    **params
        ``onset_s``, about when the seizure starts, in seconds from the first sample (by default
        from an annotation, or else found); ``slow_band_hz=(3.5, 12.4)``,
        ``fast_band_hz=(12.4, 97)``, ``least_rise=2.5``, ``threshold=2``, ``horizon_s=5``,
        ``montage="bipolar"``, and the choice of signals of `fit_ica`, with ``band_hz=None``.

    Returns
    -------
    EpileptogenicityResult
        ``detected``, ``onset_s`` and ``channels``, the highest first. Each has its index ``ei``,
        from 0 to 1, and ``detected_s``.

    References
    ----------
    Bartolomei, Chauvel and Wendling (2008).
    """
    settings = parse_params(EpileptogenicityParams, params)
    with open_study(raw, electrodes, frame=frame, unit=unit) as study:
        check_epileptogenicity(study.recording, study.contacts, settings)
        return rank_channels(study.recording, study.contacts, settings).result


@dataclass(frozen=True)
class LeadField:
    """The potential that a unit dipole at each point gives each contact."""

    gain: Floats = field(repr=False)
    """(contacts, points, 3), in V / (A·m), for dipoles along x, y and z. No reference is applied:
    take differences between contacts, or subtract their mean."""
    points_mm: Floats = field(repr=False)
    """(points, 3)."""
    names: tuple[str, ...] = field(repr=False)
    """The contacts."""
    frame: str
    head_model: str
    warnings: tuple[str, ...]


def seeg_lead_field(
    electrodes: ElectrodesLike,
    anatomy: PathLike | None = None,
    *,
    points_mm: ArrayLike | None = None,
    frame: str | None = None,
    unit: str | None = None,
    cache: PathLike | None = None,
    **params: Any,
) -> LeadField:
    """Compute the lead field of contacts inside the head, where MNE's are for sensors outside it.

    Parameters
    ----------
    electrodes : path, DataFrame, mapping, DigMontage or Contacts
        The contacts' positions; see `read_contacts`.
    anatomy : path, optional
        As for `seeg_network`.
    points_mm : array of shape (points, 3), optional
        Where the dipoles lie, in the contacts' frame. By default, the source space that
        `seeg_network` searches.
    frame, unit : str, optional
        Of the contacts' positions; see `read_contacts`.
    cache : path, optional
        A folder that keeps head models between calls.
    **params
        ``head_model`` ("auto", "infinite", "sphere", "bem1" or "bem3"), ``source_space``
        ("volume", "surface" or "mixed") and ``grid_mm=3.5``.

    Returns
    -------
    LeadField
        Its ``gain`` is (contacts, points, 3), in V / (A·m).
    """
    settings = parse_params(ForwardParams, params)
    contacts = read_contacts(electrodes, unit=unit, frame=frame)
    with working_folder(cache) as folder:
        forward = make_forward(contacts, read_anatomy(anatomy, folder), settings, folder)
        points = forward.space.points if points_mm is None else _points(points_mm, forward)
        parts = np.array_split(points, 1 + len(points) // _POINTS_AT_ONCE)
        gain = np.concatenate([forward.head.gain(contacts.positions, part) for part in parts])
    warnings = (*contacts.warnings, *forward.warnings)
    return LeadField(
        gain.swapaxes(0, 1),
        points * 1e3,
        contacts.names,
        contacts.frame,
        forward.head_name,
        warnings,
    )


def _points(points_mm: ArrayLike, forward: Forward) -> Floats:
    points = _matrix(points_mm, "points_mm", "(points, 3)") / 1e3
    if points.shape[1] != 3:
        raise InputError(f"`points_mm` must have the shape (points, 3), not {points.shape}.")
    if not (inside := forward.inside(points)).all():
        raise InputError(
            f"Row {inside.argmin()} of points_mm lies outside the brain, on a contact or far from "
            "all. Give millimetres in the contacts' frame."
        )
    return points
