"""Takes the pictures in `docs/images/` of the daemon's page and of the report, in Chromium.

Run it from the project's root: `python -m scripts.screenshots [page] [report]`.
"""

import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import expect

from cellnap_emulator.emulator import Emulator
from cellnap_emulator.sources import from_files
from tests.daemon.page.stage import staged
from tests.support.browser import chromium, visit
from tests.support.commands import json_of
from tests.support.servers import ROOT

IMAGES = ROOT / "docs/images"
# Into a second evening, when some cells sleep and others are still busy.
SNAPSHOTS = 187
NIGHT = "2026-03-03T03:00"


def choose(page, state, row):
    page.get_by_label("Which cells").select_option(state)
    page.locator("#cell-rows button").nth(row).click()
    page.get_by_label("Which cells").select_option("all")
    expect(page.locator("#cell-history")).to_contain_text("History")


def save(page, name):
    expect(page.locator("#cell-rows [aria-label='Not loaded']")).to_have_count(0)
    page.mouse.move(0, 0)
    page.evaluate("document.activeElement.blur(); scrollTo(0, 0)")
    shoot(page, name)


def shoot(page, name, **options):
    page.screenshot(path=IMAGES / name, **options)
    with Image.open(IMAGES / name) as image:
        small = image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE)
    small.save(IMAGES / name, optimize=True)


def daemons_page(folder):
    emulator = Emulator(from_files(network="city"), seed=1)
    with staged(folder, emulator, "--store", folder / "cellnap.db") as stage, chromium() as browser:
        stage.step(SNAPSHOTS)
        desk = {"viewport": {"width": 1360, "height": 1440}, "device_scale_factor": 1.5}
        with visit(browser, stage.url, **desk) as page:
            choose(page, "awake", 7)
            page.get_by_label("Note").fill("Late match at the stadium")
            page.get_by_label("How long").select_option(label="4 hours")
            page.get_by_role("button", name="Pin", exact=True).click()
            expect(page.locator("#pins")).to_be_visible()
            stage.step()
            expect(page.get_by_label("Outcome")).to_be_empty()
            choose(page, "asleep", 3)
            save(page, "page.png")
        phone = {"viewport": {"width": 390, "height": 1060}, "device_scale_factor": 1.5}
        with visit(browser, stage.url, color_scheme="dark", **phone) as page:
            expect(page.locator("#cell-rows tr")).not_to_have_count(0)
            page.get_by_label("Time to look back at").fill(NIGHT)
            page.get_by_role("button", name="Go", exact=True).click()
            expect(page.locator("#mode")).to_have_text("Past")
            save(page, "page-narrow.png")


def report(folder):
    """By the commands in `docs/operator.md`, in one step."""
    samples, path = ROOT / "examples/estimate", folder / "report.html"
    json_of(
        *("compare", "--cells", samples / "cell-list.csv", "--traffic", samples / "week.csv.gz"),
        *("--may-sleep", "covered", "--price-per-kwh", 0.21, "--currency", "EUR", "--report", path),
    )
    desk = {"viewport": {"width": 980, "height": 900}, "device_scale_factor": 1.5}
    with chromium() as browser, visit(browser, path.as_uri(), **desk) as page:
        sleep, end = (page.locator(part).bounding_box()["y"] - 8 for part in ("#sleep", "#what-if"))
        for name, top, bottom in ("report.png", 0, sleep), ("report-cells.png", sleep, end):
            clip = {"x": 0, "y": top, "width": 980, "height": bottom - top}
            shoot(page, name, full_page=True, clip=clip)


PICTURES = {"page": daemons_page, "report": report}

if __name__ == "__main__":
    for subject in sys.argv[1:] or PICTURES:
        with tempfile.TemporaryDirectory() as scratch:
            PICTURES[subject](Path(scratch))
