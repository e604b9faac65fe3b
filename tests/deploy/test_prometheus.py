"""Prometheus's own tool reads our rules, and runs them on our metrics."""

import re
import subprocess

import pytest
import yaml

from caster.service.status import ArchiveStatus, LinkStatus, StationStatus
from caster.web import metrics
from tests.support import ROOT, program
from tests.web.services import ScriptedRover

RULES = ROOT / "deploy/prometheus/alerts.yml"


def promtool(*arguments):
    command = [program("promtool"), *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr


def series(well):
    """Ten minutes of a service in which everything is well, or nothing."""
    service, link = ScriptedRover(), LinkStatus(url="tcp://a:1", connected=well)
    service.reason, service.reception.synchronised = None if well else "no data", well
    service.parts["channels"][0].links = [link]
    service.parts |= {
        "warnings": [] if well else ["something"],
        "stations": [
            StationStatus(name="A", connected=well),
            StationStatus(name="B", connected=True, reasons=[] if well else ["no position"]),
        ],
        "mqtt": link,
        "archive": ArchiveStatus(error=None if well else "full"),
    }
    text = metrics.render(service.status(), 1).decode()
    values = {name: f"{value}+0x10" for name, value in re.findall(r"(?m)^(caster.*) (\S+)$", text)}
    values['up{job="darc-caster"}'] = f"{well:d}+0x10"
    if not well:
        moving = {"caster_uptime_seconds": "50 5 " * 5, "caster_channel_epochs_dropped": "0+9x10"}
        for name in values:
            values[name] = next((v for k, v in moving.items() if name.startswith(k)), values[name])
    return [{"series": name, "values": value.strip()} for name, value in values.items()]


def test_the_rules_are_valid():
    promtool("check", "rules", RULES)


@pytest.mark.parametrize("well", [True, False])
def test_each_rule_fires_on_its_fault_and_not_otherwise(tmp_path, well):
    (group,) = yaml.safe_load(RULES.read_text())["groups"]
    firing = [{"labels": f'{{alertname="{rule["alert"]}"}}', "value": 1} for rule in group["rules"]]
    check = {
        "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": "9m",
        "exp_samples": [] if well else firing,
    }
    test = {"interval": "1m", "input_series": series(well), "promql_expr_test": [check]}
    (tmp_path / "test.yml").write_text(yaml.dump({"rule_files": [str(RULES)], "tests": [test]}))
    promtool("test", "rules", tmp_path / "test.yml")
