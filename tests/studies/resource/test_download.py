"""Downloads through pvlib, from a server on loopback that imitates NASA POWER and PVGIS."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest

from sunsurge.core.times import MINUTE
from sunsurge_services.cli import download
from tests.studies.resource.records import SITE, clear, station, write

FIRST = pd.Timestamp("2020-12-30").date()


def nasa_power(query):
    gti = 0.9 * clear(station(3600, label="start"), 4, FIRST)
    gti.index = pd.to_datetime(gti.index, unit="ms").strftime("%Y%m%d%H")
    gti = gti[(gti.index.str[:8] >= query["start"]) & (gti.index.str[:8] <= query["end"])]
    return {
        "geometry": {"coordinates": [0, 0, 0]},
        "properties": {"parameter": {query["parameters"]: (gti.to_dict() | {gti.index[12]: -999})}},
        "header": {"fill_value": -999},
        "parameters": {},
        "times": {},
    }


def pvgis(query):
    gti = 0.9 * clear(station(600, tilt=float(query["angle"])), 4, FIRST)
    gti = gti[gti.index % (60 * MINUTE) == 10 * MINUTE]
    stamps = pd.to_datetime(gti.index, unit="ms").strftime("%Y%m%d:%H%M")
    rows = [{"time": time, "G(i)": g, "Int": 0} for time, g in zip(stamps, gti, strict=True)]
    hourly = [row for row in rows if row["time"].startswith(query["startyear"])]
    return {"inputs": {}, "meta": {"inputs": {}}, "outputs": {"hourly": hourly}}


@pytest.fixture
def mirror(monkeypatch):
    """`answer` takes the query, and gives a status and a body."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    state = SimpleNamespace(answer=None, queries=[])

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.queries.append(dict(parse_qsl(urlsplit(self.path).query)))
            status, body = state.answer(state.queries[-1])
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        state.url = f"http://127.0.0.1:{server.server_port}/secret-path"
        yield state
        server.shutdown()


@pytest.fixture
def compare(sunsurge, tmp_path, mirror, no_plots):
    def run(database, tilt=0):
        file = write(tmp_path / "log.csv", clear(station(600, tilt=tilt, label="end"), 4, FIRST))
        site = (*SITE, "--tilt", tilt, "--label", "end")
        source = ("--download", database, "--url", mirror.url)
        return sunsurge("resource", "compare", file, *site, *source, "--out", tmp_path)

    return run


def scores(folder):
    return pd.read_csv(folder / "comparison.csv", index_col="scale")


def test_nasa_power(compare, mirror, tmp_path):
    mirror.answer = lambda query: (200, nasa_power(query))
    assert compare("nasa-power").status == 0
    asked = [(query["start"], query["end"]) for query in mirror.queries]
    assert asked == [("20201230", "20201231"), ("20210101", "20210102")]
    assert scores(tmp_path)["n"]["daily"] == 2
    assert scores(tmp_path)["mape"].tolist() == pytest.approx([10, 10], abs=0.05)


def test_pvgis_gets_the_plane_and_may_lack_a_year(compare, mirror, tmp_path):
    refusal = 400, {"message": "endyear: Incorrect value."}
    mirror.answer = lambda query: (200, pvgis(query)) if query["endyear"] == "2020" else refusal
    done = compare("pvgis", tilt=20)
    assert done.status == 0
    assert "PVGIS refused 2021: 'endyear: Incorrect value.'" in done.err
    assert (mirror.queries[0]["angle"], mirror.queries[0]["aspect"]) == ("20.0", "0.0")
    assert scores(tmp_path)["mape"]["daily"] == pytest.approx(10, abs=0.5)


def test_nasa_power_has_no_tilted_plane(compare, mirror):
    assert "--download pvgis" in compare("nasa-power", tilt=20).err
    assert not mirror.queries


@pytest.mark.parametrize("database", ["nasa-power", "pvgis"])
@pytest.mark.parametrize("answer", [(200, "nonsense"), (503, {"message": "busy"}), (404, [])])
def test_a_bad_answer_gives_one_message_without_the_url(compare, mirror, database, answer):
    mirror.answer = lambda _: answer
    done = compare(database)
    assert done.status == 2
    assert download.DATABASES[database].name in done.err
    assert "secret-path" not in done.err


def test_a_silent_server_is_given_up(compare, mirror, monkeypatch):
    over = threading.Event()
    mirror.answer = lambda _: (over.wait(), (200, {}))[1]
    monkeypatch.setattr(download, "TIMEOUT_S", 0.2)
    try:
        assert "Timeout" in compare("nasa-power").err
    finally:
        over.set()
