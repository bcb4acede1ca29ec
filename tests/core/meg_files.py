"""A small made-up helmet and EEG cap, and short cuts for running jobs on them."""

import mne
import numpy as np
from mne.io.constants import FIFF

from farfield_jobs._local import run_locally

CENTRE = np.array([0, 0.005, 0.04])
QUICK = {"duration_s": 50, "sfreq_hz": 160, "rate_hz": 1}


def cap(count, radius, lowest=-0.25):
    height = np.linspace(0.99, lowest, count)
    turn, ring = np.arange(count) * np.pi * (3 - np.sqrt(5)), np.sqrt(1 - height**2)
    return CENTRE + radius * np.c_[ring * np.cos(turn), ring * np.sin(turn), height]


def helmet_info(count=72, sfreq_hz=160):
    info = mne.create_info([f"M{k}" for k in range(count)], sfreq_hz, "mag")
    to_head = mne.transforms.translation(0, 0.01, 0.05)
    for sensor, place in zip(info["chs"], cap(count, 0.115), strict=True):
        normal = (place - CENTRE) / 0.115
        across = np.cross(normal, [1, 0.2, 0]) / np.linalg.norm(np.cross(normal, [1, 0.2, 0]))
        sensor["loc"][:] = np.r_[place - to_head[:3, 3], across, np.cross(normal, across), normal]
        sensor["coil_type"] = FIFF.FIFFV_COIL_MAGNES_MAG
    marks = {"nasion": [0, 0.09, 0], "lpa": [-0.08, 0, 0], "rpa": [0.08, 0, 0]}
    info.set_montage(mne.channels.make_dig_montage(**marks, hsp=cap(60, 0.09), coord_frame="head"))
    info["dev_head_t"] = mne.Transform("meg", "head", to_head)
    return info


def save(path, data, info):
    mne.io.RawArray(data, info, verbose="error").save(path, overwrite=True, verbose="error")
    return path


def helmet_file(path, info=None):
    info = info or helmet_info()
    noise = np.random.default_rng(0).normal(0, 1e-13, (info["nchan"], 3200))
    return save(path, noise, info)


def simulate(folder, array=None, **params):
    array = array or helmet_file(folder / "helmet_raw.fif")
    return run_locally("simulation", {"recording": array}, QUICK | params, folder=folder)


def errors_mm(truth, sources, method):
    """From each true source to the nearest one that the method found."""
    found = [source["position_mm"] for source in sources if source["method"] == method]
    return [
        np.linalg.norm(np.subtract(found, true["position_mm"]), axis=1).min()
        for true in truth["sources"]
    ]
