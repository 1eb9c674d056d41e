"""Every query of the dashboard and the alerts names only what a real gateway gives."""

import json
import re
import subprocess
import urllib.request
from contextlib import closing
from pathlib import Path

import pytest

from peers.gateway import Gateway
from peers.waiting import wait_for

ROOT = Path(__file__).parents[2]
PANELS = json.loads((ROOT / "monitoring/dashboard.json").read_text())["panels"]
ALERTS = (ROOT / "monitoring/alerts.yml").read_text()
VARIABLES = {"$gateway": ".+", "$__range": "5m", "$__rate_interval": "5m"}


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """Those of a gateway whose port is missing, as Prometheus would store them."""
    lines = {"bus": {"port": "missing", "protocol": "iec101-unbalanced"}}
    stations = [{"name": "feeder", "common_address": 1, "iec101": {"line": "bus"}}]
    folder = tmp_path_factory.mktemp("gateway")
    with closing(Gateway(folder, stations, lines, web={"listen": "127.0.0.1:0"})) as gateway:
        url = gateway.expect_log(r"status page at (\S+)\n")[1] + "metrics"
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        text = wait_for(
            lambda: re.match(r"(?s).*attention\{.*", direct.open(url).read().decode()), url
        )
    found = re.findall(r"^(\w+)(?:\{(.*)\})? ", text[0], re.MULTILINE)
    return [f'{name}{{instance="a",job="gw104",{labels}}}' for name, labels in [*found, ("up", "")]]


def gives_a_result(query, labels, series, folder):
    """Whether promtool finds the query to give anything that has these labels."""
    for variable, value in VARIABLES.items():
        query = query.replace(variable, value)
    for label in labels:
        # Takes away the series that lack it.
        query = f"({query}) unless on({label}) vector(0)"
    check = {
        "expr": f"group({query})",
        "eval_time": "5m",
        "exp_samples": [{"labels": "{}", "value": 1}],
    }
    inputs = [{"series": it, "values": "1+1x5"} for it in series]
    file = folder / "query.json"
    test = {"interval": "1m", "input_series": inputs, "promql_expr_test": [check]}
    file.write_text(json.dumps({"tests": [test]}))
    return subprocess.run(["promtool", "test", "rules", file], check=False).returncode == 0


@pytest.mark.parametrize("panel", PANELS, ids=lambda panel: panel["title"])
def test_a_panel_shows_something(panel, series, tmp_path):
    for target in panel["targets"]:
        labels = re.findall(r"\{\{(\w+)\}\}", target.get("legendFormat", ""))
        assert gives_a_result(target["expr"], labels, series, tmp_path)


def test_a_wrong_name_or_label_is_noticed(series, tmp_path):
    assert not gives_a_result("gw104_line_errors", [], series, tmp_path)
    assert not gives_a_result("gw104_line_errors_total", ["station"], series, tmp_path)


def test_the_alerts_name_metrics_and_codes_that_exist(series):
    assert set(re.findall(r"\bgw104_\w+", ALERTS)) <= {it.split("{")[0] for it in series}
    manual = (ROOT / "docs/reference/status.md").read_text()
    codes = "|".join(re.findall(r'code[=!]~?"(.*?)"', ALERTS)).split("|")
    assert len(codes) > 10 and [it for it in codes if f"`{it}`" not in manual] == []
