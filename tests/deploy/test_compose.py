"""The Compose file's own commands and settings run, and its Prometheus feeds every panel."""

import contextlib
import json
import re
import time

import pytest
import yaml

from tests.deploy.composed import Composed, read_services
from tests.support.daemon import ForkedDaemon
from tests.support.prometheus import Prometheus
from tests.support.servers import ROOT, is_listening, wait_until

pytestmark = pytest.mark.slow

DASHBOARDS = {
    path.stem: json.loads(path.read_text())
    for path in sorted((ROOT / "deploy/grafana/dashboards").iterdir())
}
VILLAGE_CELLS = 37
RANGE_S = 120
INTERVALS = {"__range": f"{RANGE_S}s", "__interval": "3s", "__rate_interval": "12s"}
BOTH_UP = "sum(up) == 2"


@pytest.fixture(scope="module")
def composed(tmp_path_factory):
    return Composed(tmp_path_factory.mktemp("compose"))


@pytest.fixture(scope="module")
def prometheus(composed, tmp_path_factory):
    """Once cells sleep. A shadow controller is scraped too, which no figure may be doubled by."""
    with contextlib.ExitStack() as stack:

        def start(name):
            process = stack.enter_context(composed.started(name))
            process.wait_until(lambda: is_listening(composed.address(name).port), name)
            return process

        composed.run("cells")
        start("mosquitto")
        start("daemon")
        settings = composed.environment("daemon")
        flags = [f"--{key}={settings[f'CELLNAP_{key.upper()}']}" for key in ("cells", "snapshot")]
        folder = tmp_path_factory.mktemp("shadow")
        shadow = ForkedDaemon(folder, "--shadow", "--mqtt", settings["CELLNAP_MQTT"], *flags)
        scrape_too(composed, stack.enter_context(shadow).http_address)
        prometheus = Prometheus(composed.address("prometheus"))
        server = start("prometheus")
        server.wait_until(prometheus.is_ready, "Prometheus")
        # At night all sleeps begin at once, and `increase` misses what came before a first scrape.
        server.wait_until(lambda: prometheus.values(BOTH_UP), "both controllers to be scraped")
        stack.enter_context(composed.started("emulator"))
        asleep = 'cellnap_network_cells{mode="live", state="asleep"} > 0'
        server.wait_until(lambda: prometheus.values(asleep), "a cell to sleep", timeout_s=180)
        decided = 'cellnap_network_cells{mode="shadow"}'
        server.wait_until(lambda: prometheus.values(decided), "the shadow to decide")
        yield prometheus


def scrape_too(composed, address):
    path = composed.path("prometheus", "/etc/prometheus/prometheus.yml")
    config = yaml.safe_load(path.read_text())
    config["scrape_configs"][0]["static_configs"][0]["targets"].append(str(address))
    path.write_text(yaml.safe_dump(config))


def filled(text, values):
    return re.sub(r"\$(\w+)", lambda match: values[match[1]], text)


def chosen(prometheus, dashboard):
    """Its variables, as Grafana would set them on opening it."""
    values = dict(INTERVALS)
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            options = prometheus.ask(f"label/{label}/values", **{"match[]": filled(series, values)})
            values[variable["name"]] = "|".join(options) if variable["includeAll"] else options[0]
    return values


def data(prometheus, target, values):
    expression, now = filled(target["expr"], values), time.time()
    if target["instant"]:
        return prometheus.values(expression)
    return prometheus.history(expression, now - RANGE_S, now)


def newest(prometheus, expression):
    """From a moment with both controllers in view. A scrape that times out hides every series."""
    both = f"({expression}) and on () ({BOTH_UP})"
    return wait_until(lambda: prometheus.values(both), both)


def shown(prometheus, dashboard, title, **choices):
    """The newest values of a panel's first query."""
    values = chosen(prometheus, DASHBOARDS[dashboard]) | choices
    panel = next(panel for panel in DASHBOARDS[dashboard]["panels"] if panel["title"] == title)
    return newest(prometheus, filled(panel["targets"][0]["expr"], values))


def test_every_port_is_published_on_loopback_only():
    ports = [port for service in read_services().values() for port in service.get("ports", ())]
    assert {port["host_ip"] for port in ports} == {"127.0.0.1"}


def test_grafana_is_pointed_at_the_dashboards_and_at_prometheus(composed):
    def provisioned(kind):
        (path,) = composed.path("grafana", f"/etc/grafana/provisioning/{kind}").iterdir()
        return yaml.safe_load(path.read_text())

    folder = provisioned("dashboards")["providers"][0]["options"]["path"]
    assert {path.stem for path in composed.path("grafana", folder).iterdir()} == DASHBOARDS.keys()
    home = composed.services["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert composed.path("grafana", home).is_file()
    (port,) = composed.services["prometheus"]["ports"]
    (source,) = provisioned("datasources")["datasources"]
    assert source["url"] == f"http://prometheus:{port['target']}"


@pytest.mark.parametrize("name", DASHBOARDS)
def test_every_query_of_every_panel_returns_data(prometheus, name):
    values = chosen(prometheus, DASHBOARDS[name])
    for panel in DASHBOARDS[name]["panels"]:
        for target in panel["targets"]:
            what = f"{panel['title']}: {filled(target['expr'], values)}"
            wait_until(lambda target=target: data(prometheus, target, values), what)


def test_the_overview_shows_a_metered_saving(prometheus):
    def saves():
        return any(0 < share < 0.6 for share in shown(prometheus, "overview", "Share saved"))

    def is_all_metered():
        """Of late. Until the emulator started, no cell was heard, and their energy was modelled."""
        return shown(prometheus, "overview", "Share metered", __range="12s") == [pytest.approx(1)]

    wait_until(saves, "a saving")
    wait_until(is_all_metered, "all energy to be metered")


@pytest.mark.parametrize("mode", ["live", "shadow"])
def test_a_shadows_cells_are_not_added_to_the_live_ones(prometheus, mode):
    assert sum(shown(prometheus, "overview", "Cells by state", mode=mode)) == VILLAGE_CELLS


def test_the_shadow_has_a_role_of_its_own(prometheus):
    assert sorted(shown(prometheus, "health", "Roles")) == [1, 3]


def test_the_daemons_health_check_passes(prometheus, composed):
    composed.check_health("daemon")


def test_prometheus_evaluates_the_alert_rules(prometheus):
    def health():
        groups = prometheus.ask("rules")["groups"]
        return {rule["health"] for group in groups for rule in group["rules"]}

    wait_until(lambda: health() == {"ok"}, "every rule to be evaluated")


def test_prometheus_answers_the_manuals_queries(prometheus):
    manual = (ROOT / "docs/metrics.md").read_text()
    queries = re.findall(r"```promql\n(.*?)```", manual, re.DOTALL)
    assert queries
    for query in queries:
        wait_until(lambda query=query: prometheus.values(query), query)


def test_the_alerts_know_the_snapshots_length(prometheus):
    assert newest(prometheus, "cellnap_snapshot_length_seconds") == [3, 3]
