"""A trial on the page."""

import pytest
from playwright.sync_api import expect

from tests.daemon.network import Network

pytestmark = pytest.mark.slow


def test_the_page_follows_a_trial_and_gives_no_saving_without_meters(
    start, connect, open_page, tmp_path
):
    daemon = start("--store", tmp_path / "cellnap.db", "--trial", "4h", "--trial-block", "1h")
    network = Network(connect(daemon))
    network.step()
    page = open_page(f"http://{daemon.http_address}/")
    expect(page.locator("#trial-progress")).to_contain_text("with 4 blocks of 1 h")
    expect(page.locator("#trial-schedule .arm-off")).to_have_count(4)
    expect(page.locator("#trial-result")).to_contain_text("Shown when the trial ends")
    for _ in range(12):
        network.step()
    expect(page.locator("#trial-progress")).to_contain_text("block 3 of 4")
    expect(page.locator("#trial-result")).to_contain_text("No meter has been read")
