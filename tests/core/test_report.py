import base64
import io
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from farfield._sources import Sources
from farfield.preprocessing._timeline import Timeline
from farfield.report._network import render_network
from farfield.report._outline import template_outline
from farfield.report._source import summary_blocks
from farfield.report._traces import polyline
from farfield.report._tsv import write_tsv
from farfield.report._views import three_views
from farfield.results._network import Link, RankedSource, SpikeNetwork
from farfield.simulation._demo import demo_contacts

HOSTILE = '"><script>alert(1)</script>$\\frac{$ {{7*7}} 癲'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def render(names, contacts, text="plain"):
    rng = np.random.default_rng(0)
    timeline = Timeline(256, np.array([0.0, 60]), np.array([0, 2000, 5000]))
    spikes = {name: np.array([3, 900, 1990, 4000]) for name in names[:1]}
    maps = rng.standard_normal((len(contacts.names), len(names)))
    courses = rng.standard_normal((len(names), 5000))
    ranked = [
        RankedSource(
            name=name,
            method="ica",
            position_mm=(-30, 10 * rank, 5),
            gof=0.9,
            confidence_radius_mm=[4.2, 300][rank],
            reliability=["reliable", "unreliable"][rank],
            reasons=[text],
            region_volume_mm3=100,
            second_dipole=None if rank else {"position_mm": (9, 8, 7), "confidence_radius_mm": 5},
            out_strength=0.3,
            n_spikes=4,
        )
        for rank, name in enumerate(names)
    ]
    links = [
        Link(source=names[0], target=n, strength=0.3, lag_ms=20, direction=1) for n in names[1:]
    ]
    html = render_network(
        title=text,
        network=SpikeNetwork(
            frame=contacts.frame,
            sources=ranked,
            links=links,
            steps={},
            warnings=[text],
            leader=names[0] if links else None,
        ),
        sources=Sources(names, courses, timeline, names, spikes, contacts.names, maps),
        contacts=contacts,
        map_contacts=np.where(np.arange(len(maps))[:, None] % 5, contacts.positions, np.nan),
        regions={name: np.outer(range(5), [0.001, 0, 0]) for name in names},
        params={"exclude": [text], "annotation": "Jane Roe asleep"},
        provenance={"versions": {"numpy": text}},
    )
    return Page(html)


def test_the_page_is_self_contained_and_users_text_stays_text():
    contacts = demo_contacts()
    contacts = replace(
        contacts,
        names=tuple("$\\x{$癲" + name for name in contacts.names),
        shafts=tuple("$\\x{$" + shaft for shaft in contacts.shafts),
    )
    page = render((HOSTILE, "IC2"), contacts, HOSTILE)
    assert not page.tags & {"script", "link", "iframe", "a"}
    assert len(page.addresses) == 5
    for address in page.addresses:
        assert address.startswith("data:image/png;base64,")
        assert np.std(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2])))) > 5
    for phrase in (f"{HOSTILE} leads IC2 by 20 ms", "not a medical device", "lies at 9, 8, 7 mm"):
        assert phrase in page.text


def test_none_found_in_an_unknown_frame():
    page = render((), replace(demo_contacts(), frame="unknown"))
    assert "No epileptic source found" in page.text
    assert "the coordinate file's own" in page.text
    assert "table" not in page.tags
    assert "Jane Roe" not in page.text


@pytest.mark.parametrize("frame", ["mni", "unknown"])
def test_left_is_drawn_on_the_left_and_only_in_a_known_frame(frame):
    points = np.array([[-0.04, 0, 0], [0.04, 0, 0]])
    with three_views(points, frame) as views:
        for axes, flat in list(views.each(points))[:2]:
            left, right = axes.transData.transform(flat)[:, 0]
            sides = {t.get_text(): t.get_window_extent().x0 for t in axes.texts}
            assert sides == {} if frame == "unknown" else sides["L"] < left < right < sides["R"]
            across, up = np.diff(axes.transData.transform([(0, 0), (1, 1)]), axis=0)[0]
            assert across == pytest.approx(up)


def test_the_template_outline_has_the_size_of_the_mni_brain():
    extents = template_outline(2).get_extents().extents
    assert extents == pytest.approx([-72, -106, 72, 73], abs=5)


def test_thinning_a_trace_keeps_a_spike_and_breaks_at_a_joint():
    course = np.zeros(200_000)
    course[150_001] = 9
    timeline = Timeline(1000, np.array([0.0, 500]), np.array([0, 100_000, 200_000]))
    times_s, values = polyline(course, timeline, slice(0, 200_000)).T
    assert len(values) < 4000
    assert times_s[np.nanargmax(values)] == pytest.approx(550, abs=0.2)
    assert np.nanmax(np.diff(times_s)) < 1


def test_a_table_holds_no_formula_and_no_stray_cell(tmp_path):
    write_tsv(tmp_path / "t.tsv", ["a", "b"], [["=1+1", -2.5], ["\t@x\ny", None], ["L'1", 3]])
    assert (tmp_path / "t.tsv").read_text() == "a\tb\n'=1+1\t-2.5\n'@x y\tn/a\nL'1\t3\n"


def test_a_stored_result_without_the_field_leader_keeps_its_headline():
    source = {"method": "ica", "position_mm": (0, 0, 0), "gof": 0.9, "confidence_radius_mm": 4}
    source |= {"reliability": "reliable", "reasons": [], "region_volume_mm3": 1}
    source |= {"out_strength": 0.3, "n_spikes": 9}
    colours = {"IC1": "red", "IC2": "blue"}
    link = {"source": "IC1", "target": "IC2", "strength": 0.3, "lag_ms": 20, "direction": 1}
    stored = {"frame": "mni", "links": [link], "steps": {}, "warnings": []}
    stored["sources"] = [source | {"name": name} for name in colours]

    def headline(result):
        return str(summary_blocks(SpikeNetwork.model_validate(result), colours, 60, 0, {})[0])

    assert "IC1 leads IC2 by 20 ms" in headline(stored)
    assert "No source is shown to lead" in headline(stored | {"leader": None})
