"""Gather from a recording what tells the heart and the eyes from spikes."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from farfield._errors import InputError
from farfield._types import Bools, Floats, Ints
from farfield.detection._measures import pulse_share
from farfield.detection._mimics import Fields, Mimics
from farfield.detection._peaks import upward_peaks
from farfield.forward._analytic import Sphere
from farfield.forward._fields import magnet_gain
from farfield.forward._outside import make_outside
from farfield.forward._sensors import Sensors, meg_sensors, stored_electrodes
from farfield.forward._setup import ForwardParams
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import INTRACRANIAL, MEG, ChannelType, Recording
from farfield.localization._dictionary import DipoleMaps
from farfield.localization._seeg import remote_dipoles
from farfield.preprocessing._geometry import locate_montage
from farfield.preprocessing._load import Signals, load_signals
from farfield.preprocessing._params import SignalParams
from farfield.scalp._layout import make_layout

# In the head frame, for a recording without a head shape.
_USUAL_HEAD = Sphere(np.array([0, 0, 0.04]), 0.09)
_CHEST_PATTERNS = 10  # the principal components of the chest's fields that are kept
_FRONTAL_SHARE = 0.15  # of the sensors, which count as next to the eyes
_TO_THE_EYES = np.array([0, 0.86, -0.51])  # forward and down
_NEAR_EYES = 0.63  # the cosine that takes in the Fp and AF rows


def find_mimics(
    recording: Recording, contacts: Contacts | None, signals: Signals, scales: Floats
) -> Mimics:
    """Collect the ECG, the EOG and the sensors' geometry, as far as the recording has them."""
    is_meg, is_scalp = set(signals.types) <= set(MEG), set(signals.types) == {"eeg"}
    ecg = _auxiliary(recording, signals, "ecg")
    beats = None if ecg is None else _beats(ecg, signals)
    mimics = Mimics(signals.timeline, scales, not (is_meg or is_scalp), beats=beats)
    if mimics.is_intracranial:
        return replace(mimics, dipoles=_dipoles(signals, recording, contacts))
    mimics = replace(mimics, eog=_auxiliary(recording, signals, "eog"))
    with suppress(InputError):
        if is_meg:
            sensors = meg_sensors(recording, signals.montage.names, None, _USUAL_HEAD)
            return replace(mimics, fields=_fields(sensors), frontal=_frontal(sensors.positions))
        contacts = contacts or stored_electrodes(recording, signals.montage.inputs)
        if contacts is not None and contacts.frame != "unknown":
            geometry = locate_montage(signals.montage, recording, contacts)
            frontal = np.zeros(len(scales), bool)
            frontal[geometry.rows] = (
                np.abs(geometry.matrix) @ _frontal(geometry.contacts.positions) > 0
            )
            return replace(mimics, frontal=frontal)
    if is_scalp and (layout := make_layout(signals.montage.names)).placed.mean() > 0.5:
        return replace(mimics, frontal=np.nan_to_num(layout.directions @ _TO_THE_EYES) > _NEAR_EYES)
    return mimics


def _auxiliary(recording: Recording, signals: Signals, kind: ChannelType) -> Floats | None:
    """Read the channels of this type, on the samples of `signals`."""
    names = [c.name for c in recording.channels if c.type == kind and not c.bad]
    timeline = signals.timeline
    times = timeline.times(np.arange(timeline.bounds[-1]))
    with suppress(InputError):
        if names:
            params = SignalParams(
                channels=names[:4], reject=False, start_s=times[0], stop_s=times[-1] + 1e-6
            )
            own = load_signals(recording, None, params)
            samples = own.timeline.samples(times)
            return own.data[:, samples] * (samples >= 0)
    return None


def _beats(leads: Floats, signals: Signals) -> Ints | None:
    """Find the R waves, the steepest part of an ECG, on the first lead whose peaks keep a pace."""
    for lead in leads:
        slope = np.abs(np.gradient(lead))
        beats = upward_peaks(slope, 0.5 * float(np.quantile(slope, 0.995)), signals.timeline)
        if pulse_share(beats, signals.timeline.sfreq_hz) > 0.5:
            return beats
    return None


def _dipoles(
    signals: Signals, recording: Recording, contacts: Contacts | None
) -> DipoleMaps | None:
    if contacts is None or not set(signals.types) <= set(INTRACRANIAL):
        return None
    geometry = locate_montage(signals.montage, recording, contacts)
    return remote_dipoles(geometry) if len(geometry.rows) == len(signals.data) else None


def _frontal(positions: Floats) -> Bools:
    """The sensors that are most forward and down."""
    forwardness = positions @ _TO_THE_EYES
    return forwardness >= np.quantile(forwardness, 1 - _FRONTAL_SHARE)


def _fields(sensors: Sensors) -> Fields:
    forward, head = make_outside(sensors, ForwardParams(grid_mm=10)), sensors.head
    points = forward.space.points
    brain = forward.gain(points[points[:, 2] > head.centre[2] - 0.5 * head.radius])
    box = np.meshgrid([-0.08, 0, 0.08], [-0.05, 0.03, 0.11], [-0.35, -0.25])
    chest = magnet_gain(sensors.coils, head.centre + np.reshape(box, (3, -1)).T)
    chest = chest.reshape(-1, chest.shape[2])
    sizes = np.sqrt(np.mean(brain**2, axis=(0, 1)))
    patterns = np.linalg.svd(chest / sizes, full_matrices=False)[2][:_CHEST_PATTERNS]
    return Fields(brain.astype(np.float32), patterns * sizes)
