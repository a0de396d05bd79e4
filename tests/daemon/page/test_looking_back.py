"""The morning after: any past time can be chosen, and never passes for the present."""

import re
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from tests.daemon.network import ON, SNAPSHOT_S, START, Network, Stream
from tests.daemon.page.stage import daemon_in, row
from tests.support.servers import wait_until

pytestmark = pytest.mark.slow

PHONE = {"viewport": {"width": 320, "height": 640}, "has_touch": True, "is_mobile": True}
# The reports begin at 01:00 UTC, which is 06:45 in Kathmandu.
ASLEEP_AT, SILENT_AT = "08:15", "09:15"


def after(snapshots):
    return datetime.fromtimestamp(START + snapshots * SNAPSHOT_S, UTC).strftime("%FT%TZ")


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """Both capacity cells slept. Then the west fell silent for a while, and someone paused."""
    with daemon_in(tmp_path_factory.mktemp("page"), "--timezone", "Asia/Kathmandu") as daemon:
        network = Network(stream := Stream(daemon.grpc_address))
        for _ in range(8):
            network.step()
        for _ in range(3):
            network.send(["east"])
        network.capacity["west"] = ON
        network.send()
        wait_until(lambda: daemon.api("GET", "status")["as_of"] == after(12), "the west's return")
        daemon.api("POST", "pause")
        network.capacity["east"] = ON
        for _ in range(3):
            network.send()
        wait_until(lambda: daemon.api("GET", "status")["as_of"] == after(15), "the last snapshot")
        yield daemon
        stream.close()


@pytest.fixture
def visit(daemon, open_page):
    def visit(chosen="", **options):
        page = open_page(f"http://{daemon.http_address}/#{chosen}", **options)
        expect(page.locator("#cell-rows .nap").first).to_be_visible()
        return page

    return visit


def expect_the_sleep(page):
    expect(page.locator("#clock")).to_contain_text("Looking back at Sun 2 Mar")
    expect(page.get_by_role("button", name="Back to now")).to_be_in_viewport()
    expect(row(page, "east-2600")).to_contain_text(re.compile("Asleep.*low-load"))
    expect(page.locator("#map")).to_have_accessible_name(re.compile(r" at [\d:]+, 2 asleep"))
    expect(page.locator("#totals")).to_contain_text("Cells asleep then2 of 4")


def expect_the_present(page):
    expect(page.locator("#clock")).to_have_text(re.compile("As of Sun 2 Mar, 10:30"))
    expect(row(page, "east-2600")).to_contain_text(re.compile("Awake.*paused"))
    expect(page.get_by_role("button", name="Back to now")).to_be_hidden()
    assert "at=" not in page.url


def test_a_typed_time_is_the_networks_and_shows_each_reason_as_it_was(visit):
    page = visit("cell=east-2600", timezone_id="America/Lima")
    page.get_by_label("Time to look back at").fill(f"2025-03-02T{ASLEEP_AT}")
    page.keyboard.press("Enter")
    expect_the_sleep(page)
    assert page.url.endswith(f"at={after(6)}")
    expect(page.locator("#cell-why")).to_contain_text(f"Asleepat {ASLEEP_AT}")
    expect(page.locator("#cell-why")).to_contain_text("Its users go toeast-800")
    expect(page.locator("#cell-history")).not_to_contain_text("paused")
    expect(page.locator("#pin-form")).to_be_hidden()
    expect(page.get_by_label("Notices")).to_contain_text("Now: Paused.")
    expect(page).to_have_title(re.compile(f"^Sun 2 Mar, {ASLEEP_AT}"))

    page.get_by_role("button", name="One snapshot later").click()
    expect(page.get_by_label("Time to look back at")).to_have_value("2025-03-02T08:30")
    page.go_back()
    expect_the_present(page)


@pytest.mark.parametrize("way", ["click", "tap"])
def test_the_chart_and_a_sleeps_bar_lead_to_their_times(visit, way):
    page = visit(**PHONE if way == "tap" else {})
    box = page.locator("#power").bounding_box()
    x = 56 + (box["width"] - 64) * 6 / 15
    getattr(page.locator("#power"), way)(position={"x": x, "y": 50})
    expect_the_sleep(page)
    expect(page.locator("#power-reading")).to_contain_text(f"{ASLEEP_AT}: ")
    assert page.evaluate("document.documentElement.scrollWidth") == page.viewport_size["width"]
    getattr(page.get_by_role("button", name="Back to now"), way)()
    expect_the_present(page)

    getattr(row(page, "west-2600").locator(".nap"), way)()
    expect_the_sleep(page)
    expect(page.get_by_role("region", name="west-2600")).to_contain_text("Asleepat ")


def test_a_finger_that_slides_along_the_chart_chooses_and_one_that_scrolls_does_not(visit):
    page = visit(**PHONE)
    session = page.context.new_cdp_session(page)

    def slide(right, down):
        page.locator("#power").scroll_into_view_if_needed()
        box = page.locator("#power").bounding_box()
        x, y = box["x"] + 56 + (box["width"] - 64) * 6 / 15 - right, box["y"] + 60
        for step, kind in enumerate(["touchStart", *["touchMove"] * 4]):
            finger = {"x": x + right * step / 4, "y": y + down * step / 4}
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [finger]})
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    slide(right=-80, down=0)
    expect(page.locator("#clock")).to_contain_text(ASLEEP_AT)
    page.keyboard.press("Escape")
    expect_the_present(page)
    slide(right=0, down=80)
    assert "at=" not in page.evaluate("location.hash")


def test_the_keyboard_alone_goes_back_and_returns(daemon, visit):
    page = visit()
    for key in [*["ArrowLeft"] * 9, "Enter"]:
        page.locator("#power").press(key)
    expect_the_sleep(page)
    page.keyboard.press("Escape")
    expect_the_present(page)

    [sleep] = daemon.api("GET", "sleeps", cell="east-2600")["sleeps"]
    for edge in "end", "start":
        row(page, "east-2600").get_by_role("img").press("ArrowLeft")
        assert page.evaluate("location.hash") == f"#at={sleep[edge]}"
    expect(row(page, "east-2600")).to_contain_text("Asleep")


def test_a_silent_node_is_shown_as_missing_from_the_power_of_its_time(visit):
    page = visit(f"at={after(10)}")
    expect(row(page, "west-800")).to_contain_text("Silent")
    expect(page.locator("#power .missing")).to_have_count(1)
    expect(page.locator("#power-reading")).to_contain_text(
        re.compile(f"^{SILENT_AT}: .* leaves out 2 cells")
    )
    expect(page.locator("#totals")).to_contain_text("Both leave out 2 cells")


def test_a_time_with_no_record_shows_no_cell_as_awake(visit):
    page = visit()
    page.get_by_label("Time to look back at").fill("2025-01-01T03:00")
    page.get_by_role("button", name="Go", exact=True).click()
    expect(page.get_by_label("Notices")).to_contain_text("Nothing was recorded at that time.")
    expect(page.locator("#cell-rows td.state")).to_have_text([re.compile("Not recorded")] * 4)
    expect(page.locator("#totals .figure")).to_have_text(["\N{EN DASH}"] * 5)
    expect(page.locator("#power-reading")).to_contain_text("No power was recorded")


def test_a_time_to_come_or_no_time_at_all_leaves_the_present_in_sight(visit):
    page = visit("at=2999-01-01T00:00:00Z")
    expect_the_present(page)
    field = page.get_by_label("Time to look back at")
    for text in "2031-01-01T03:00", "0025-03-02T03:00":
        field.fill(text)
        field.press("Enter")
        assert "up to now, Sun 2 Mar" in field.evaluate("(field) => field.validationMessage")
    expect_the_present(page)
    expect(visit("at=yesterday").locator("#clock")).to_contain_text("As of")


def test_a_store_that_cannot_be_read_leaves_no_present_cell_under_a_past_time(visit):
    page = visit()
    page.route("**/cells?at=*", lambda r: r.fulfill(status=503, json={"detail": "Disk failed."}))
    page.get_by_role("button", name="One snapshot earlier").click()
    expect(page.get_by_label("Notices")).to_contain_text("Cannot read that time. Disk failed.")
    expect(row(page, "east-800")).to_contain_text("Not recorded")
    page.unroute_all(behavior="ignoreErrors")
    expect(row(page, "east-800")).to_contain_text("Awake")


def test_a_cell_that_was_held_awake_names_the_setting_and_any_end_of_the_hold(daemon, visit):
    page = visit(f"cell=west-2600&at={after(4)}")
    expect(page.locator("#cell-why")).to_contain_text("too-many-at-onceSetting--max-sleep-share")
    held = daemon.api("GET", "explain", cell="west-2600", at=after(4)) | {"until": after(6)}
    page.route("**/explain?*", lambda route: route.fulfill(json=held))
    row(page, "west-2600").get_by_role("button").click()
    expect(page.locator("#cell-why")).to_contain_text(f"Holds until{ASLEEP_AT}")
