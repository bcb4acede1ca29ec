"""One source for each focus, a leader only where it is stable, and positions that cannot be."""

from dataclasses import replace

import numpy as np
import pytest

from farfield.connectivity._graph import evidence_graph, evidence_leader
from farfield.connectivity._windows import Coupling
from farfield.detection._foci import Phase, group_phases
from farfield.forward._layers import inner_skull
from farfield.io.anatomy._template import template
from farfield.localization._verdict import brain_findings, skull_findings
from farfield.simulation._demo import demo_contacts

RATE = 250
SPIKES = np.cumsum(np.random.default_rng(0).integers(200, 900, 40))
HEIGHTS, OTHER_HEIGHTS = np.random.default_rng(1).lognormal(0, 0.2, (2, 40))


def phase(x_mm, spikes=SPIKES + 6, heights=HEIGHTS, is_dipole=True, channel=None):
    course = np.zeros(40_000)
    course[spikes] = heights
    return Phase(
        np.array([x_mm / 1e3, 0, 0]),
        0.004,
        is_dipole,
        np.eye(70)[x_mm if channel is None else channel],
        course,
        spikes,
    )


@pytest.mark.parametrize(
    ("others", "groups"),
    [
        ([phase(11)], [[0, 1]]),
        ([phase(11, SPIKES + 100 + 3 * np.arange(40) % 90)], [[0], [1]]),
        ([phase(22)], [[0], [1]]),
        ([phase(22, is_dipole=False)], [[0, 1]]),
        ([phase(22, heights=OTHER_HEIGHTS, is_dipole=False)], [[0], [1]]),
        ([phase(30, heights=OTHER_HEIGHTS, is_dipole=False, channel=0)], [[0, 1]]),
        ([phase(-4), phase(22), phase(60)], [[0, 1, 2], [3]]),
    ],
    ids=[
        "next",
        "not together",
        "two dipoles",
        "wide",
        "own heights",
        "same contacts",
        "three phases",
    ],
)
def test_phases_of_one_spike_are_joined_and_distinct_foci_are_not(others, groups):
    assert group_phases([phase(0, SPIKES), *others], RATE) == groups


def leader_of(lags_by_block):
    """Of two signals whose coupling peaks at these lags, in samples."""
    lags = np.arange(-20, 21)
    profiles = np.zeros((len(lags_by_block), 2, 2, len(lags)))
    profiles[:, 0, 1] = np.exp(-0.5 * (lags - np.array(lags_by_block)[:, None]) ** 2)
    profiles[:, 1, 0] = profiles[:, 0, 1, ::-1]
    coupling = Coupling(np.zeros((1, 2, 2)), np.zeros((1, 2, 2), int), profiles)
    graph = evidence_graph(coupling, RATE, 0)
    sure = replace(graph, direction=np.sign(graph.lag_s), linked=~np.eye(2, dtype=bool))
    return evidence_leader(coupling, sure, RATE)


def test_a_leaders_stability_is_its_share_of_the_resamplings():
    assert vars(leader_of([-6] * 24)) == {"row": 1, "stability": 1}
    # 13 of 24 blocks are a majority in about 60% of the resamplings.
    assert leader_of([6] * 13 + [-6] * 11).stability == pytest.approx(0.62, abs=0.15)
    assert leader_of([0] * 24) is None


@pytest.mark.parametrize(
    ("position_mm", "is_brain"),
    [((-40, -15, 5), True), ((-62, 45, 40), False), ((0, 30, -38), False)],
)
def test_a_position_outside_the_brain_is_not_reliable(position_mm, is_brain):
    found = list(brain_findings(np.divide(position_mm, 1e3), template(), inner_skull(template())))
    assert ["outside" in one.reason and one.grade for one in found] == (
        [] if is_brain else ["uncertain"]
    )


def test_a_skull_that_does_not_hold_the_contacts_is_named():
    contacts, skull = demo_contacts(), inner_skull(template())
    assert not list(skull_findings(contacts, template(), skull))
    moved = replace(contacts, positions=contacts.positions - [0.025, 0, 0])
    (finding,) = skull_findings(moved, template(), skull)
    assert finding.grade == "uncertain" and "does not fit" in finding.reason
