"""Docker Compose itself reads the compose file. That needs no engine, and starts no container."""

import json
import os
import re
import shutil
import subprocess

import pytest

from tests.stack.compose import OURS, SPEC
from tests.stack.process import ROOT


@pytest.fixture(scope="module")
def program():
    for command in (["docker", "compose"], [ROOT / ".venv/compose/bin/docker-compose"]):
        if shutil.which(command[0]) and not run([*command, "version"], ROOT).returncode:
            return command
    pytest.skip("Docker Compose is not installed.")


@pytest.fixture
def folder(tmp_path):
    shutil.copy(ROOT / "docker-compose.yml", tmp_path)
    shutil.copytree(ROOT / "infra/compose", tmp_path / "infra/compose")
    return tmp_path


def run(command, folder):
    """Without the caller's variables, which Compose would prefer to .env."""
    env = {name: os.environ[name] for name in ("PATH", "HOME") if name in os.environ}
    return subprocess.run(command, cwd=folder, env=env, text=True, capture_output=True, check=False)


def make_env(folder):
    run(["sh", "infra/compose/make-env.sh"], folder).check_returncode()
    return dict(line.split("=") for line in (folder / ".env").read_text().splitlines())


def services(program, folder):
    result = run([*program, "config", "--format", "json"], folder)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)["services"]


def mounts(service):
    return {volume["target"]: volume["source"] for volume in service["volumes"]}


def test_without_secrets_it_stops_and_names_the_script(program, folder):
    result = run([*program, "config"], folder)
    assert result.returncode != 0
    assert "sh infra/compose/make-env.sh" in result.stderr


def test_the_console_alone_is_given_its_token(program, folder):
    token = make_env(folder)["SUNSURGE_TOKEN"]
    found = services(program, folder)
    assert found.keys() == SPEC["services"].keys()
    assert [name for name, service in found.items() if token in json.dumps(service)] == ["console"]


def test_the_manual_s_steps_for_your_own_stations(program, folder):
    make_env(folder)
    with (folder / ".env").open("a") as file:
        file.write(f"SUNSURGE_CONFIG_DIR={folder / 'mine'}\n")
    (override,) = re.findall(
        r"```yaml\n(.*?)```", (ROOT / "docs/guides/compose.md").read_text(), re.S
    )
    (folder / "docker-compose.override.yml").write_text(override)
    found = services(program, folder)
    assert SPEC["services"].keys() - found.keys() == {"satellite"}
    assert mounts(found["edge"]).keys() == {"/etc/sunsurge", "/var/lib/sunsurge", "/logger"}
    configs = {mounts(found[name])["/etc/sunsurge"] for name in found.keys() & set(OURS)}
    assert configs == {str(folder / "mine")}
