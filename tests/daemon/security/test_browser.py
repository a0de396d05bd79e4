"""What a real browser sends, from the daemon's own page and from another on this machine."""

import functools
import json
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.daemon.security.clients import cells_file
from tests.support.browser import chromium
from tests.support.daemon import ForkedDaemon

pytestmark = pytest.mark.slow
POST = "url => fetch(url, {method: 'POST', mode: 'no-cors'}).then(() => {}, () => {})"


@pytest.fixture
def other_port(tmp_path):
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield server.server_port
        server.shutdown()


def test_only_the_daemons_own_page_can_pause_it(tmp_path, other_port):
    flags = ("--cells", cells_file(tmp_path, ["enb1"]), "--policy", "always-on")
    with ForkedDaemon(tmp_path, *flags) as daemon, chromium() as browser:
        home, page = f"http://{daemon.http_address}/", browser.new_page()
        pause = f"{home}api/v1/pause"
        form = f'<form method="post" action="{pause}"><button>Go</button></form>'
        (tmp_path / "index.html").write_text(form)

        for host in ("localhost", "127.0.0.1"):
            page.goto(f"http://{host}:{other_port}/")
            page.evaluate(POST, pause)
            with page.expect_response(pause) as answer:
                page.click("button")
            assert answer.value.status == 403
            page.wait_for_url(pause)
        assert not json.loads(daemon.get("/api/v1/status")[1])["paused"]

        page.goto(f"{home}healthz")
        page.evaluate(POST, pause)
        assert json.loads(daemon.get("/api/v1/status")[1])["paused"]
