"""Properties of the page's own modules, run in the browser on seeded networks."""

import random
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.servers import ROOT

pytestmark = pytest.mark.slow

STATIC = ROOT / "controller/cellnap/daemon/page/static"


@pytest.fixture(scope="module")
def run(browser):
    """Calls a function on a module's exports and on data. It needs the files, but no daemon."""
    handler = partial(SimpleHTTPRequestHandler, directory=STATIC)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server, browser.new_page() as page:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{server.server_port}/map/")
        yield lambda module, function, data: page.evaluate(
            f"async (data) => ({function})(await import('/{module}'), data)", data
        )
        server.shutdown()


def random_cells(seed):
    rng = random.Random(seed)
    return [
        {
            "name": f"{site}-{n}",
            "node": str(site),
            "x_m": 1000 * site + rng.uniform(0, 5),
            "y_m": site % 3 * 700,
            "azimuth_deg": rng.choice([None, 0, 359, 360, -120, 120, rng.uniform(0, 360)]),
            "beamwidth_deg": rng.choice([1, 30, 65, 120, 360]),
            "frequency_mhz": rng.choice([800, 3500]),
        }
        for site in range(rng.randint(1, 6))
        for n in range(rng.randint(1, 12))
    ]


@pytest.mark.parametrize(("module", "layout"), [("sectors", "Sectors"), ("grid", "Grid")])
def test_every_cell_has_a_spot_in_sight_where_a_click_finds_it_alone(run, module, layout):
    check = f"""async (module, networks) => {{
        const {{ Camera }} = await import("/map/camera.js");
        return networks.map((cells) => {{
            const layout = new module.{layout}(cells, 2);
            const camera = new Camera(layout, 1600, 800);
            const {{ shapes }} = layout.scene(camera);
            const under = ({{ x, y }}) => shapes.filter((shape) => shape.contains(x, y));
            return shapes
                .filter((shape) => camera.sees(shape, 0))
                .flatMap((shape) => under(shape).map(({{ cell }}) => cell.name));
        }});
    }}"""
    networks = [random_cells(seed) for seed in range(60)]
    for cells, found in zip(networks, run(f"map/{module}.js", check, networks), strict=True):
        assert sorted(found) == sorted(cell["name"] for cell in cells)


def test_an_axis_keeps_to_round_local_hours_across_a_change_of_the_clocks(run):
    labels = """({ Clock, moment }, now) => {
        const clock = new Clock({ now, timezone: "Europe/Berlin", snapshot_s: 900 });
        return clock.ticks({ since: moment(now) - 86400, until: moment(now) }, 4);
    }"""
    ticks = run("clock.js", labels, "2026-03-29T13:00:00Z")
    assert [tick["label"] for tick in ticks] == ["18:00", "Sun 29 Mar", "06:00", "12:00"]


def test_a_typed_time_means_what_the_networks_clocks_showed_on_both_sides_of_a_change(run):
    convert = """({ Clock, iso }, texts) => {
        const now = "2026-12-01T00:00:00Z";
        const clock = new Clock({ now, timezone: "Europe/Berlin", snapshot_s: 900 });
        return texts.map((text) => clock.fromField(text)).map((at) => [iso(at), clock.toField(at)]);
    }"""
    in_utc = {
        "2026-03-29T01:45": "00:45",
        "2026-03-29T03:00": "01:00",
        "2026-10-25T02:30": "00:30",
        "2026-10-25T03:00": "02:00",
    }
    found = run("clock.js", convert, list(in_utc))
    assert {text: utc[11:16] for utc, text in found} == in_utc
