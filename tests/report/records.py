"""A simulated logger file at Lima, its config, and an archive of it."""

import pandas as pd

from sunsurge.config.loading import load_config
from sunsurge.messages.observation import Observation
from sunsurge.pipeline.live import Pipeline
from sunsurge.store.embedded import open_writer
from tests.detection.records import NOON, clear_days, frame, lima

SITE = {"lat": -12.07, "lon": -77.08, "altitude": 60, "tz": "America/Lima"}
OPTIONS = [f"--{name}={value}" for name, value in SITE.items()]

CONFIG = """
[[stations]]
id = "lima"
name = '''{name}'''
latitude = -12.07
longitude = -77.08
altitude = 60
timezone = "America/Lima"
sensors = [{{ id = "gti", step = 60, column = "ghi" }}]
"""


def readings(days=2):
    """Clear days. The first has an EOI of two minutes at 12:08, and the second an OI of one."""
    time, gti = clear_days(lima(), days)
    gti[[NOON, NOON + 1, NOON + 1440]] = 1500, 1450, 1300
    return time, gti.round(2)


def series(time, gti):
    return pd.Series(gti, pd.to_datetime(time, unit="ms", utc=True), name="ghi").rename_axis("time")


def write_logger(path, record=None):
    """In local time, with no zone stated."""
    series(*record or readings()).tz_convert("America/Lima").tz_localize(None).to_csv(path)
    return path


def write_config(path, name="Lima"):
    path.write_text(CONFIG.format(name=name), encoding="utf-8")
    return path


def write_archive(config, clouds=()):
    """The first day is finished, and the second still open. Gives the `data_dir`."""
    network = load_config(config)
    with open_writer(config.parent / "sunsurge-data/archive", network) as writer:
        for message in [
            *Pipeline(network.stations[0], network.analysis).step(frame(*readings())),
            *clouds,
        ]:
            is_samples = isinstance(message, Observation)
            (writer.add_observation if is_samples else writer.add_record)(message)
        writer.finish(writer.due()[0])
    return config.parent / "sunsurge-data"
