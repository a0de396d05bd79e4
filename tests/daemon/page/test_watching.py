"""An operator's evening at the page. One daemon runs on from test to test."""

import json
import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from cellnap.model import Cell, CellState, Inventory
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.sources import from_files
from tests.daemon.page.stage import row, staged

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>"
AWKWARD = [MARKUP, "__proto__", 'a/b?c=d#e+f "%20"']
SPARES = [f"spare-{n:02}" for n in range(20)]


def network():
    """One mast with a sector to the east and a small cell far to its west. The rest are nowhere."""
    cover = Cell(name="cover", node="mast", x_m=0, y_m=0, frequency_mhz=800, azimuth_deg=90)
    sleeper = replace(cover, may_sleep=True, covered_by=(("cover",),), area="<b>quay</b>")
    return Inventory(
        [
            cover,
            replace(sleeper, name="capacity", frequency_mhz=2600, bias_db=15),
            Cell(name="west", node="west", x_m=-900, y_m=0),
            *(Cell(name=name, node=MARKUP, area=MARKUP) for name in AWKWARD + SPARES),
        ]
    )


@pytest.fixture(scope="module")
def stage(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    emulator = Emulator(replace(from_files(network="village"), inventory=network()), seed=1)
    flags = ("--policy", "overload", "--store", folder / "store.db", "--timezone", "Asia/Kathmandu")
    with staged(folder, emulator, *flags) as stage:
        stage.step()
        yield stage


@pytest.fixture
def page(stage, open_page):
    return open_page(stage.url)


def asked(stage, route):
    return json.loads(stage.daemon.get(f"/api/v1/{route}")[1])


def run_until_asleep(stage):
    stage.step_until(lambda: stage.emulator.states["capacity"] is CellState.ASLEEP)
    stage.step()


def test_a_cell_falls_asleep_says_why_and_wakes_when_pinned(stage, page):
    capacity, panel = row(page, "capacity"), page.get_by_role("region", name="capacity")
    expect(capacity).to_contain_text("Awake")
    run_until_asleep(stage)
    expect(capacity).to_contain_text("Asleep")
    expect(capacity.get_by_role("img")).to_have_accessible_name(re.compile(r"\d sleeps?, "))
    expect(page.locator("#totals")).to_contain_text("1 of 26")
    expect(page.locator("#journal")).to_contain_text("capacitylow-loadGo to sleep")

    capacity.click()
    expect(panel).to_contain_text(asked(stage, "explain?cell=capacity")["figures_in_words"])
    expect(panel).to_contain_text("overload wanted it asleep: ")
    expect(panel).to_contain_text("Its users go tocover")

    panel.get_by_label("Note").fill(MARKUP)
    panel.get_by_label("How long").select_option(label="4 hours")
    stage.step()  # An update must not cost the operator what they have typed.
    expect(page.locator("#clock")).to_contain_text(local_time(stage.emulator.now))
    panel.get_by_role("button", name="Pin", exact=True).click()
    expect(page.get_by_label("Outcome")).to_have_text("Pinned. 1 cell told to wake.")
    expect(capacity).to_contain_text("Told to wake, pinned")
    expect(panel).to_contain_text(f"until {local_time(stage.emulator.now + 4 * 3600)}{MARKUP}")
    stage.obey_next()
    stage.step()
    assert stage.emulator.states["capacity"] is CellState.ON
    expect(capacity).to_contain_text("Awake, pinned")

    panel.get_by_role("button", name="Unpin capacity").click()
    expect(capacity).to_contain_text("released")
    assert asked(stage, "pins") == []


def local_time(moment):
    """Kathmandu is 5 h 45 min ahead of UTC."""
    return "{:02}:{:02}".format(*divmod((int(moment) // 60 + 345) % 1440, 60))


def test_names_stay_text_wherever_they_show(stage, page):
    for name in AWKWARD:
        row(page, name).click()
        panel = page.get_by_role("region", name=name, exact=True)
        expect(panel).to_contain_text(f"Node {MARKUP} · area {MARKUP}")
        expect(panel).to_contain_text("may-not-sleep")
    page.reload()
    expect(page.locator("#cell-name")).to_have_text(AWKWARD[-1])

    page.get_by_label("All of the area").check()
    page.get_by_role("button", name="Pin", exact=True).click()
    pins = page.get_by_role("region", name="Pins")
    expect(pins).to_contain_text(f"The area {MARKUP}, until unpinned")
    expect(row(page, MARKUP)).to_contain_text("pinned")
    expect(row(page, "west")).not_to_contain_text("pinned")
    assert page.locator("main img, main b").count() == 0
    pins.get_by_role("button", name=f"Unpin {MARKUP}").click()
    expect(pins).to_be_hidden()


def test_a_pause_is_confirmed_first_and_shown_until_it_ends(stage, page):
    page.get_by_role("button", name="Pause").click()
    page.get_by_role("button", name="Cancel").click()
    assert not asked(stage, "status")["paused"]
    page.get_by_role("button", name="Pause").click()
    page.get_by_role("button", name="Pause and wake all").click()
    expect(page.get_by_label("Notices")).to_contain_text("Paused.")
    assert asked(stage, "status")["paused"]
    page.get_by_role("button", name="Resume").click()
    expect(page.locator("#mode")).to_have_text("Live")


def test_the_keyboard_alone_reaches_a_cell_on_a_later_page_and_comes_back(stage, page):
    expect(page.locator("#cell-count")).to_have_text("1–20 of 26")  # noqa: RUF001
    page.keyboard.press("/")
    page.keyboard.type("SPARE-19")
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    link = row(page, "spare-19").get_by_role("button")
    stage.step()
    expect(page.locator("#clock")).to_contain_text(local_time(stage.emulator.now))
    expect(link).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="spare-19")).to_be_focused()
    page.keyboard.press("Escape")
    expect(link).to_be_focused()

    page.get_by_label("Find a cell").clear()
    page.get_by_role("button", name="Next").press("Enter")
    expect(page.locator("#cell-rows tr")).to_have_count(6)


def cells_along(page, share):
    """The cells that the pointer finds, from left to right, at this share of the map's height."""
    return page.evaluate(
        """async (share) => {
            await new Promise(requestAnimationFrame);
            const [map, tip] = ["map", "map-tip"].map((id) => document.getElementById(id));
            const box = map.getBoundingClientRect();
            const found = new Map();
            for (let clientX = box.left; clientX < box.right; clientX += 6) {
                const clientY = box.top + share * box.height;
                map.dispatchEvent(new PointerEvent("pointermove", { clientX, clientY }));
                if (!tip.hidden) found.set(tip.firstChild.textContent, [clientX, clientY]);
            }
            return [...found];
        }""",
        share,
    )


def test_the_map_has_sectors_where_they_stand_and_point_with_the_lowest_carrier_inside(page):
    # Most of these cells have no position, so it starts as a grid.
    expect(page.get_by_label("Layout")).to_have_value("grid")
    assert next(iter(dict(cells_along(page, 0.49)))) in network().names

    page.get_by_label("Layout").select_option("map")
    expect(page.locator("#unplaced")).to_contain_text("23 cells with no position")
    found = dict(cells_along(page, 0.49))
    assert list(found) == ["west", "cover", "capacity"]
    page.mouse.click(*found["capacity"])
    expect(page.locator("#cell-name")).to_have_text("capacity")

    page.get_by_role("combobox", name="Carrier").select_option("800")
    assert list(dict(cells_along(page, 0.49))) == ["cover"]
    page.get_by_role("combobox", name="Carrier").select_option("")
    for key in ["+", "+", *["ArrowLeft"] * 20]:
        page.locator("#map").press(key)
    assert list(dict(cells_along(page, 0.49))) == ["west"]


def test_a_faulty_cell_is_counted_and_one_click_away(stage, page):
    stage.emulator.fail("spare-18")
    stage.step()
    page.get_by_role("button", name="1 faulty").click()
    expect(page.locator("#cell-rows tr")).to_have_text([re.compile("spare-18!Faulty")])
    expect(page.get_by_role("list", name="States")).to_contain_text("Faulty")
    expect(page.locator("#mode")).to_have_text("1 faulty")
    expect(page).to_have_title("1 faulty · cellnap")


def test_the_chart_gives_the_daemons_figures_in_words_at_each_point(stage, page):
    stage.step()
    first = asked(stage, "power")[0]
    expect(page.locator("#power-reading")).to_contain_text(local_time(stage.emulator.now))
    # The chart lets go of its point when it is first laid out, in a frame that may be yet to come.
    page.evaluate("new Promise((end) => requestAnimationFrame(() => requestAnimationFrame(end)))")
    page.locator("#power").press("Home")
    shown = re.match(r"06:00: ([\d.]+)\skW against", page.locator("#power-reading").text_content())
    assert float(shown[1]) == pytest.approx(first["power_w"] / 1000, abs=0.0051)
    expect(page.locator("#power-reading")).to_contain_text("0% saved for an estimated 0% slowdown")


def test_the_slowdown_stands_beside_the_saving(stage, page):
    run_until_asleep(stage)
    status = asked(stage, "status")
    expect(page.locator("#clock")).to_contain_text(local_time(stage.emulator.now))
    tiles = page.locator("#totals > div")
    expect(tiles.nth(1)).to_contain_text("estimated against all awake")
    shown = [float(text.rstrip("%")) for text in tiles.locator(".figure").all_text_contents()[:2]]
    assert shown == pytest.approx([status["saving_pct"], status["slowdown_pct"]], abs=0.051)
    expect(tiles.nth(2)).to_contain_text(f"{max(status['last_day']['allowance_used'], 0):.0%}")


def test_it_fits_a_phone(stage, open_page):
    page = open_page(stage.url, viewport={"width": 320, "height": 640})
    row(page, MARKUP).click()
    expect(page.locator("#cell-name")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") == 320
