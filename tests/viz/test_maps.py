"""The static map's labels, and the interactive map in a browser."""

import base64
import hashlib
import html
import itertools
import json
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from browsing import hover, pixel_of, shown_figures
from generated import STARTER, awkward
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from xyzservices import TileProvider

import evlab
from benchmarks import problems
from evlab import Charger, InputError, Network, Scenario, Vehicle
from evlab.core.results.base import Result
from evlab.examples import corridor, seven_node, thirteen_node
from evlab.viz.layers import layers_of
from evlab.viz.layout import places, shapes
from evlab.viz.state import state


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def clustered(seed=0, stretch=(1, 1)):
    """Twelve towns close together, and three far off."""
    rng = np.random.default_rng(seed)
    names = [f"{('Great', 'Little', 'Upper')[n % 3]} Town {n}" for n in range(15)]
    x, y = (np.vstack([rng.normal(0, 6, (12, 2)), rng.uniform(40, 100, (3, 2))]) * stretch).T
    arcs = {"source": names + names[1:] + names[:1], "target": names[1:] + names[:1] + names}
    network = Network(arcs | {"time": 9, "energy": 4, "capacity": 90}, {"node": names, "x": x, "y": y})
    demand = [(origin, destination, 0.3) for origin, destination in itertools.permutations(names, 2)]
    return Scenario(network, demand, [Vehicle(20, 6)], [Charger(name, 150, 2, plugs=4) for name in names])


def assert_legible(figure, names=()):
    figure.draw_without_rendering()
    ax = figure.axes[0]
    bars = [bar.yaxis.label for bar in ax.child_axes]
    legend = ax.get_legend().findobj(Text) if ax.get_legend() else []
    texts = [text for text in (*ax.texts, *bars, *legend) if text.get_text() and text.get_visible()]
    boxes = {text: (text.get_bbox_patch() or text).get_window_extent() for text in texts}
    assert not [(a, b) for a, b in itertools.combinations(texts, 2) if boxes[a].overlaps(boxes[b])]
    assert not [
        text for text, box in boxes.items() if figure.bbox.padded(0.5).count_contains(box.corners()) < 4
    ]
    assert not [text for text in texts for bar in ax.child_axes if boxes[text].overlaps(bar.bbox)]
    assert all(any(text.get_text().startswith(str(name)[:13]) for text in texts) for name in names)


@pytest.mark.parametrize(
    "scenario",
    [evlab.load(STARTER), corridor(), clustered(), clustered(1, (1, 0.05)), clustered(2, (0.05, 1))],
    ids=["starter", "corridor", "clustered", "flat", "tall"],
)
def test_every_node_is_named_and_no_label_is_covered_or_clipped(scenario):
    figure = evlab.assign(scenario, "user", gap=1e-3).plot()
    assert_legible(figure, scenario.network.ids)
    figure.axes[0].set_title("A title\nthat shrinks the map")
    figure.set_dpi(200)
    assert_legible(figure, scenario.network.ids)


def test_labels_on_arcs_and_on_trips_are_legible_too():
    for scenario in (seven_node(), thirteen_node(), corridor()):
        figure = evlab.assign(scenario).plot(labels="share")
        assert_legible(figure, scenario.network.ids)
    ids = clustered().network.ids
    assert_legible(evlab.route(clustered(), ids[0], ids[7]).plot(), ids)


def test_a_comparisons_two_scales_keep_apart():
    before, after = (evlab.assign(evlab.load(STARTER).scaled(consumption=c), "user") for c in (1, 1.2))
    assert_legible(evlab.compare(before, after).plot(), before.scenario.network.ids)


def test_roads_follow_their_shapes_from_node_to_node():
    bent = "LINESTRING (0 0, 1 2, 4 0)"
    others = ["LINESTRING Z (0 0 9, 1 2 9, 4 0 9)", None, "LINESTRING EMPTY", "LINESTRING (900 0, 901 2)"]
    arcs = {
        "source": [1, 2, 1, 1, 1, 1],
        "target": [2, 1, 2, 2, 2, 2],
        "time": 1,
        "geometry": [bent, bent, *others],
    }
    lines = shapes(Network(arcs, {"node": [1, 2], "x": [0, 4], "y": 0}))
    assert lines[0].tolist() == lines[1][::-1].tolist() == lines[2].tolist() and [1, 2] in lines[0].tolist()
    assert [line.tolist() for line in lines[3:]] == [[[0, 0], [4, 0]]] * 3


def test_a_route_on_a_large_network_is_in_one_piece():
    trip = evlab.route(problems.grid(9, 2, 1), 0, 80)
    pieces = trip.plot().axes[0].collections[1].get_segments()
    assert len(pieces) >= 16 and all((a[-1] == b[0]).all() for a, b in itertools.pairwise(pieces))


def planned():
    """What a map needs of a result: a scenario, and the data of any layers."""
    scenario = evlab.load(STARTER)
    site = Charger("Inverness", 150, site_cost=7)
    scenario = scenario.replace(chargers=[*scenario.chargers, site])
    trips = [("Stirling", "Elgin", 2, "out of range"), ("Stirling", "Aberdeen", 3, "too slow")]
    unserved = pd.DataFrame(trips, columns=["origin", "destination", "flow", "reason"])
    hours = pd.DataFrame(itertools.product(range(9), range(168)), columns=["charger", "hour"])
    hours = hours.assign(wait=(hours["hour"] == 113) * (hours["charger"] + 1.5), power=50.0)
    result = Result()
    result.scenario = scenario
    result._drawn = lambda: {"sites": [site], "enlarged": [2], "unserved": unserved, "hours": hours}
    return result


def test_sites_and_unserved_trips_are_layers():
    layers = layers_of(planned())
    assert layers.chosen["name"].tolist() == ["Inverness"]
    assert layers.unserved[["unserved", "destination", "reason"]].values.tolist() == [
        [5, "Aberdeen", "too slow"]
    ]
    key = [text.get_text() for text in evlab.viz.plot_map(planned()).axes[0].get_legend().get_texts()]
    assert key == ["charger", "new stations", "plugs added", "unserved trips, by origin"]


def spaced():
    """A map of a rule that one of the study's stretches does not meet."""
    result = Result()
    result.scenario = evlab.load(STARTER)
    gaps = evlab.Spacing(["Stirling", "Inverness"], km=75).gaps(result.scenario)
    result._drawn = lambda: {"gaps": gaps.assign(rule="The A9")}
    return result, gaps


def test_a_spacing_rules_stretches_are_bands_with_those_too_long_on_top():
    result, gaps = spaced()
    drawn, network = layers_of(result).gaps, result.scenario.network
    assert sorted(gap.length for gap in drawn) == sorted(gaps["km"]) and 0 < gaps["met"].mean() < 1
    assert [gap.length > 75 for gap in drawn] == [gap.status == "stretch too long" for gap in drawn]
    ends = places(network)[network.positions(gaps[~gaps["met"]]["source"].tolist(), "gaps")]
    assert drawn[-1].line[0].tolist() in ends.tolist()
    key = [text.get_text() for text in evlab.viz.plot_map(result).axes[0].get_legend().get_texts()]
    assert key == ["charger", "stretch within the rule", "stretch too long"]


def test_a_saved_map_says_how_its_result_was_made(tmp_path):
    flow = evlab.assign(seven_node(), "user")
    page = evlab.compare(flow, flow).save(tmp_path / "map.html").read_text("utf-8")
    made = json.loads(html.unescape(re.search(r'"evlab-provenance" content="(.*?)"', page)[1]))
    assert made["verb"] == "compare" and [path.name for path in tmp_path.iterdir()] == ["map.html"]


def test_sitings_and_sizings_mark_what_to_build(tmp_path):
    bare = corridor().replace(chargers=[], patience=90)
    found = evlab.site(evlab.with_candidates(bare, 150, plugs=1), budget=1)
    assert layers_of(found).chosen["name"].tolist() == [found.chargers[0].label]
    assert layers_of(found).unserved["unserved"].sum() == pytest.approx(found.unserved["flow"].sum())
    idle = Charger("Depot", 1, plugs=1)
    sized = evlab.size(found.scenario.replace(chargers=[idle, *found.chargers], profile=[1] * 24), days=3)
    layers = layers_of(sized)
    assert layers.enlarged["name"].tolist() == [found.chargers[0].label] and layers.widest
    assert layers.stations["wait"][1] == sized.worst_wait and len(layers.stations["wait_by_hour"][1]) == 24
    for result in (found, sized, evlab.compare(found, sized)):
        assert "data-evlab-map" in result.save(tmp_path / "map.html").read_text("utf-8")


def test_bad_input_is_refused_and_leaves_the_old_file(tmp_path):
    (path := tmp_path / "map.html").write_text("old")
    with pytest.raises(InputError, match="not str"):
        evlab.viz.save_map("corridor", path)
    with pytest.raises(InputError, match="Did you mean 'OpenTopoMap'"):
        evlab.viz.save_map(corridor(), path, background="OpenTopMap")
    with pytest.raises(InputError, match="cannot be written"):
        evlab.viz.save_map(corridor(), path / "map.html")
    with pytest.raises(InputError, match="other roads"):
        evlab.viz.live_map(corridor()).show(seven_node())
    assert path.read_text() == "old"


@pytest.mark.slow
def test_every_kind_of_result_saves_its_map(tmp_path):
    flow = evlab.assign(scenario := corridor(), "user")
    runs = [evlab.simulate(scenario, flow, **span) for span in ({"duration": 120}, {"days": 1})]
    trips = [evlab.route(scenario, "West", end, "Saloon") for end in ("East", "West")]
    for number, result in enumerate([flow, *runs, *trips, evlab.compare(flow, runs[1])]):
        assert "data-evlab-map" in result.save(tmp_path / f"{number}.HTML").read_text("utf-8")
    with pytest.raises(InputError, match="no tables"):
        flow.save(tmp_path / "map.html", tables=["arcs"])


@pytest.mark.slow
def test_berlin_centers_map_is_under_8_mb_and_a_route_is_whole(shared, tmp_path):
    flow = evlab.assign(problems.tntp("Berlin-Center"), "user", gap=1e-2, progress=False)
    assert flow.save(tmp_path / "berlin.html").stat().st_size < 8e6
    trip = evlab.route(flow.scenario, 11, 701)
    drawn = state(layers_of(trip), flow.scenario.network)
    assert np.frombuffer(base64.b64decode(drawn["roads"]["data"]["alpha"]))[trip.legs["arc"]].all()
    assert [name for *_, name in drawn["names"]["tags"]] == ["11", "701"]


@pytest.fixture
def offline(page):
    """Open a file with the network blocked. Returns a function that lists its requests and errors."""
    events = []
    page.route(re.compile("^(?!file:|data:|blob:)"), lambda route: route.abort())
    page.on("request", lambda request: request.is_navigation_request() or events.append(request.url))
    page.on("pageerror", lambda error: events.append(str(error)))

    def open_file(path, maps=1):
        page.goto(path.as_uri())
        page.locator(".evlab-drawn").nth(maps - 1).wait_for(timeout=60_000)
        return lambda: [event for event in events if not event.startswith(("data:", "blob:"))]

    return open_file


def test_a_saved_map_zooms_and_gives_figures_with_no_network(page, offline, tmp_path):
    flow = evlab.assign(scenario := evlab.load(STARTER), "user")
    streets = TileProvider(
        name="Own", url=tmp_path.as_uri() + "/{z}-{x}-{y}.png", attribution="© Own streets"
    )
    events = offline(evlab.viz.save_map(flow, tmp_path / "map.html", background=streets))
    network = scenario.network
    perth, dundee = places(network)[network.positions(["Perth", "Dundee"], "nodes")]

    def apart():
        return pixel_of(page, dundee)[0] - pixel_of(page, perth)[0]

    assert hover(page, perth, "Perth")["Wait (min)"] == pytest.approx(flow.stations["wait"][0], abs=0.005)
    before = apart()
    for _ in range(3):
        page.mouse.wheel(0, -200)
    hover(page, dundee, "Dundee")
    assert apart() > 1.5 * before
    page.mouse.click(*pixel_of(page, dundee))
    road = hover(page, (perth + dundee) / 2, "Perth → Dundee")
    assert road["Flow (vehicles/h)"] == pytest.approx(flow.arcs["flow"][2], abs=0.005)
    assert "Dundee → Perth" in page.locator(".evlab-hovered").inner_text()
    kept = shown_figures(page.locator(".evlab-pinned .evlab-card"))
    assert kept["Wait (min)"] == pytest.approx(flow.stations["wait"][1], abs=0.005)

    page.get_by_label("Stations").uncheck()
    assert "Wait (min)" not in hover(page, perth, "→")
    assert not events()
    with page.expect_request(re.compile(r"\d+-\d+-\d+.png")):
        page.get_by_label("Street background").check()
    page.get_by_text("© Own streets").wait_for()


def test_a_stretch_gives_its_rule_and_length(page, offline, tmp_path):
    result, _ = spaced()
    events = offline(evlab.viz.save_map(result, tmp_path / "map.html"))
    gap = layers_of(result).gaps[-1]
    card = hover(page, gap.line[:2].mean(axis=0), "The A9")
    assert card == {"Status": "stretch too long", "Length (km)": pytest.approx(gap.length)} and not events()


RENDER_OFF_THE_PAGE = """async (traits) => {
    const script = new Blob([traits._esm], { type: "text/javascript" });
    const { default: widget } = await import(URL.createObjectURL(script));
    const el = document.createElement("div");
    await widget.render({ model: { get: (name) => traits[name], on() {} }, el });
    setTimeout(() => document.body.append(el), 500);
}"""


def test_a_widget_that_is_rendered_before_it_is_on_the_page_is_drawn(page, tmp_path):
    """Jupyter may do that after a reload."""
    traits = evlab.viz.live_map(corridor()).get_state(["_esm", "library", "content", "state", "marked"])
    (path := tmp_path / "page.html").write_text("<!DOCTYPE html><body>")
    page.goto(path.as_uri())
    page.evaluate(RENDER_OFF_THE_PAGE, traits)
    page.get_by_label("Stations").wait_for()
    network = corridor().network
    assert hover(page, places(network)[network.position("M3", "node")], "M3")["Plugs"] == 2


NAME_BOXES = """() => {
    const view = Bokeh.index.roots[0];
    const { glyph } = [...view.renderer_views.values()].find((r) => r.model.data_source?.name == "names");
    const edges = ({ left, top, right, bottom }) => [left, top, right, bottom];
    const boxes = glyph.labels.map((label, n) => {
        const [x, y] = [glyph.sx[n], glyph.sy[n] + glyph.y_offset.get(n)];
        const { width, height } = label.size();
        return [x - width / 2, y - height / 2, x + width / 2, y + height / 2];
    });
    return [edges(view.frame.bbox), boxes];
}"""


@pytest.mark.parametrize(
    ("scenario", "least"), [(evlab.load(STARTER), 11), (corridor(), 24), (clustered(), 4)]
)
def test_the_interactive_maps_names_are_apart_and_whole(page, offline, tmp_path, scenario, least):
    offline(evlab.viz.save_map(scenario, tmp_path / "map.html"))
    page.wait_for_function(f"({NAME_BOXES})()[1].length >= {least}")
    frame, boxes = page.evaluate(NAME_BOXES)
    boxes = [Bbox.from_extents(box) for box in boxes]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(Bbox.from_extents(frame).count_contains(box.corners()) == 4 for box in boxes)


def test_a_map_in_a_page_leaves_the_wheel_to_the_page(page, offline, tmp_path):
    result, path = planned(), tmp_path / "page.html"
    body = f'{evlab.viz.map_html(result)}<p style="height: 3000px"></p>'
    path.write_text(f'<meta charset="utf-8">{body}<script>{evlab.viz.map_script()}</script>', "utf-8")
    offline(path)
    first, second = places(result.scenario.network)[:2]

    def apart():
        return np.hypot(*np.subtract(pixel_of(page, first), pixel_of(page, second)))

    before = apart()
    page.mouse.move(*pixel_of(page, second))
    page.mouse.wheel(0, 40)
    page.wait_for_function("window.scrollY == 40")
    assert apart() == pytest.approx(before)
    page.keyboard.down("Control")
    page.mouse.wheel(0, -300)
    hover(page, second, "Perth")
    assert apart() > 1.2 * before and page.get_by_label("Plugs added").is_checked()


def test_maps_in_a_strict_page_keep_names_as_text_and_are_static_in_print(page, offline, tmp_path):
    name = "</script><img src=x onerror=alert(1)> @wait $x"
    odd = awkward().replace(chargers=[awkward().chargers[0].replace(name=name, operator=name)])
    script = evlab.viz.map_script()
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    maps = evlab.viz.map_html(evlab.assign(odd), name) + evlab.viz.map_html(planned())
    head = (
        f'<!DOCTYPE html><meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
    )
    (path := tmp_path / "page.html").write_text(f"{head}{maps}<script>{script}</script>", "utf-8")
    events = offline(path, maps=2)

    assert hover(page, places(odd.network)[1], name)["Operator"] == name
    assert page.locator("img").count() == 2 and not page.locator("img:visible").count()
    network = planned().scenario.network
    hover(page, places(network)[network.position("Dundee", "node")], "Most: 2.5 at Fri 17:00", map_number=1)
    unserved = hover(page, places(network)[0], "From Stirling", map_number=1)
    assert unserved["Unserved (vehicles/h)"] == 5
    page.emulate_media(media="print")
    assert page.locator("img:visible").count() == 2 and not page.locator(".evlab-live:visible").count()
    assert not events()
