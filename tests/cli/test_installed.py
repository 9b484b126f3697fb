"""The package as a user installs it, run outside the checkout."""

import functools
import os
import subprocess
import sys

import pytest
import requests

from tests.cli.station_file import write_station_file
from tests.stack.process import ROOT, Process, free_port, wait_until

UNWANTED = ("PYTHONPATH", "PIP_CONSTRAINT", "SUNSURGE_CONFIG")


def call(*command, **options):
    done = subprocess.run(
        [str(part) for part in command], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(folder):
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def git_url(_):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_demo_and_analyze_work_once_installed(source, tmp_path, monkeypatch):
    """With this run's dependencies, so that it is quick."""
    site, port = tmp_path / "site", free_port()
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile")
    call(sys.executable, "-m", "pip", "install", *offline, "--target", site, source(tmp_path))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(site))
    monkeypatch.delenv("SUNSURGE_CONFIG", raising=False)
    sunsurge = [sys.executable, site / "bin/sunsurge"]
    where = call(sys.executable, "-c", "import sunsurge_services as s; print(s.__file__)")
    assert where.startswith(f"{site}{os.sep}")

    with Process([*sunsurge, "run", "--port", port], tmp_path / "run.log", port) as demo:
        url = f"http://127.0.0.1:{port}"
        write_station_file(tmp_path / "station.csv")
        call(*sunsurge, "analyze", "station.csv", "--lat", -12.07, "--lon", -77.08, "--out", "out")
        assert wait_until(lambda: requests.get(f"{url}/api/v1/events").json()["items"])
        assert requests.get(f"{url}/").text.count("<script")
        assert demo.stop() == 0
    assert "SIMULATED" in demo.output()
    assert "Traceback" not in demo.output()
    assert ",EOI," in (tmp_path / "out/events.csv").read_text()
    assert (tmp_path / "out/report.html").stat().st_size > 10_000

    packaged = {"shared/sunsurge", "services/sunsurge_services"}
    if source is wheel and (ROOT / ".git").exists():
        tracked = call("git", "ls-files", *packaged, cwd=ROOT).splitlines()
        assert [path for path in tracked if not (site / path.partition("/")[2]).exists()] == []


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The `sunsurge` of a new environment, in which pip has chosen every dependency itself."""
    folder = tmp_path_factory.mktemp("installed")
    call(sys.executable, "-m", "venv", folder / "venv")
    own = {key: value for key, value in os.environ.items() if key not in UNWANTED}
    call(folder / "venv/bin/pip", "install", "--no-compile", f"{wheel(folder)}[all]", env=own)
    return functools.partial(call, folder / "venv/bin/sunsurge", env=own)


@pytest.mark.install
@pytest.mark.timeout(900)
@pytest.mark.parametrize("engine", ["faust", "kafka"])
def test_a_file_through_kafka_gives_the_tables_of_analyze(
    installed, engine, kafka_address, redis_url, tmp_path
):
    write_station_file(tmp_path / "station.csv")
    (tmp_path / "net.toml").write_text(f"""
        processor.engine = "{engine}"
        [[stations]]
        id = "lima"
        latitude = -12.07
        longitude = -77.08
        sensors = [{{ id = "ghi", step = 60 }}]
    """)
    assert "replay" in installed("--help")
    common = ("station.csv", "--config", "net.toml", "--out")
    installed("analyze", *common, "files", cwd=tmp_path)
    installed(
        "replay", *common, "live", "--kafka", kafka_address, "--redis", redis_url, cwd=tmp_path
    )

    assert ",EOI," in (tmp_path / "live/events.csv").read_text()
    for table in ("samples.csv", "events.csv", "days.csv"):
        assert (tmp_path / "live" / table).read_text() == (tmp_path / "files" / table).read_text()
