import re
import subprocess

import pytest
import yaml

from sunsurge.messages.alarm import RULES as ALARM_RULES
from sunsurge.messages.alarm import SEVERITIES
from tests.monitoring.catalogue import ALERTS, PROMETHEUS, RULES, documented, metrics_in
from tests.stack.process import ROOT, program

ALERTMANAGER = ROOT / "infra/alertmanager/alertmanager.yml"
NAMES = [rule["alert"] for rule in ALERTS]


def run(tool, *arguments):
    done = subprocess.run([program(tool), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@pytest.mark.stack
def test_promtool_accepts_the_config_and_passes_a_unit_test_of_each_rule():
    files = sorted(PROMETHEUS.glob("tests/*.yml"))
    run("promtool", "check", "config", PROMETHEUS / "prometheus.yml")
    run("promtool", "test", "rules", *files)
    tested = {name for file in files for name in re.findall(r"Sunsurge\w+", file.read_text())}
    assert tested == set(NAMES)


def test_the_runbook_has_an_entry_for_each_rule_with_its_severity():
    runbook = (ROOT / "docs/runbook.md").read_text()
    entries = re.findall(r"^### (\w+)\n\n\*\*(\w+)", runbook, re.MULTILINE)
    assert sorted(entries) == sorted((x["alert"], x["labels"]["severity"].title()) for x in ALERTS)
    for rule in ALERTS:
        assert rule["labels"]["severity"] in SEVERITIES
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{rule['alert'].lower()}"


def test_rules_read_only_metrics_and_alarms_that_exist():
    text = " ".join(rule["expr"] for rule in RULES)
    assert metrics_in(text) <= documented().keys()
    assert set(re.findall(r'rule="(\w+)"', text)) <= ALARM_RULES.keys()


@pytest.mark.stack
@pytest.mark.parametrize(
    ("labels", "receiver"),
    [
        ("source=sunsurge severity=critical", "operators"),
        ("source=sunsurge severity=info", "nobody"),
        ("severity=warning", "operators"),
    ],
)
def test_alertmanager_routes_all_but_information_to_the_operators(labels, receiver):
    command = ["config", "routes", "test", f"--config.file={ALERTMANAGER}", *labels.split()]
    assert run("amtool", *command) == receiver


def test_inhibitions_name_alerts_that_exist():
    for rule in yaml.safe_load(ALERTMANAGER.read_text())["inhibit_rules"]:
        assert rule["source_matchers"][0].removeprefix("alertname = ") in ALARM_RULES
        assert rule["target_matchers"][0].removeprefix("alertname = ") in NAMES
