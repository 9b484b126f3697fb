"""What the dashboards, the rules, the manual and a running service say, as data."""

import re

import requests
import yaml
from prometheus_client.parser import text_string_to_metric_families

from sunsurge_services.grafana.push import dashboards
from tests.stack.process import ROOT

PROMETHEUS = ROOT / "infra/prometheus"
RULES = [
    rule
    for file in sorted(PROMETHEUS.glob("rules/*.yml"))
    for group in yaml.safe_load(file.read_text())["groups"]
    for rule in group["rules"]
]
ALERTS = [rule for rule in RULES if "alert" in rule]

QUERIES = [
    (dashboard["uid"], panel["title"], target)
    for dashboard in dashboards()
    for panel in dashboard["panels"]
    for target in panel.get("targets", ())
]


def metrics_in(query):
    """A histogram's buckets go by the histogram's name."""
    return {name.removesuffix("_bucket") for name in re.findall(r"(?<!:)\bsunsurge_\w+", query)}


def documented():
    """The labels of each metric in the manual's table."""
    rows = re.findall(
        r"^\| `(sunsurge_\w+)` \|([^|]*)\|",
        (ROOT / "docs/reference/metrics.md").read_text(),
        re.MULTILINE,
    )
    return {name: set(re.findall(r"\w+", labels)) for name, labels in rows}


def exported(url):
    """The labels of each series of each of our metrics that a process serves."""
    text = requests.get(f"{url}/metrics", timeout=30).text
    return {
        family.name + "_total" * (family.type == "counter"): [
            set(sample.labels) - {"le"} for sample in family.samples
        ]
        for family in text_string_to_metric_families(text)
        if family.name.startswith("sunsurge_") and not family.name.endswith("_created")
    }
