import re
import urllib.request
from urllib.error import HTTPError
from urllib.parse import urljoin

import pytest

from tests.daemon.network import CELLS
from tests.support.daemon import ForkedDaemon
from tests.support.servers import ROOT

pytestmark = pytest.mark.slow

STATIC = ROOT / "controller/cellnap/daemon/page/static"
LINK = re.compile(r'(?:from|src=|href=) ?"([^"]+)"')


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    (folder / "cells.csv").write_text(CELLS)
    with ForkedDaemon(folder, "--cells", folder / "cells.csv", "--policy", "overload") as daemon:
        yield f"http://{daemon.http_address}/"


def fetch(url, **headers):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        response = opener.open(urllib.request.Request(url, headers=headers), timeout=30)
    except HTTPError as refusal:
        response = refusal
    with response:
        return response.status, response.headers, response.read().decode()


def test_the_page_reaches_each_of_its_files_by_a_relative_address(home):
    waiting, seen = [home], set()
    while waiting:
        status, _, text = fetch(url := waiting.pop())
        assert status == 200, url
        for link in LINK.findall(text):
            assert not re.match(r"/|\w+:", link), link
            if (found := urljoin(url, link)) not in seen:
                seen.add(found)
                waiting.append(found)
    files = {path.relative_to(STATIC).as_posix() for path in STATIC.rglob("*.*")}
    assert {url.removeprefix(f"{home}static/") for url in seen} == files - {"index.html"}


def test_the_browser_is_told_to_load_nothing_foreign_and_to_let_no_site_frame_the_page(home):
    policy = fetch(home)[1]["Content-Security-Policy"]
    assert {"default-src 'none'", "frame-ancestors 'none'"} <= set(policy.split("; "))
    assert "unsafe" not in policy


def test_an_unchanged_file_is_not_sent_again(home):
    tag = fetch(f"{home}static/main.js")[1]["ETag"]
    assert fetch(f"{home}static/main.js", **{"If-None-Match": tag})[0] == 304
    assert fetch(f"{home}static/api.js", **{"If-None-Match": tag})[0] == 200


@pytest.mark.parametrize("name", ["nothing.js", "css", "../routes.py", "..%2Froutes.py", "%00"])
def test_nothing_but_the_pages_files_is_served(home, name):
    assert fetch(f"{home}static/{name}")[0] == 404
