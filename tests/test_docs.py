"""The docs against the product: their commands run, their links lead somewhere."""

import contextlib
import re
import shlex
import shutil
import sys
from pathlib import Path

import msgspec
import pytest
import requests

from sunsurge.config.network import Network
from sunsurge.messages.frame import decode_frame
from sunsurge_services.cli.commands import build_app
from tests.cli.station_file import write_station_file
from tests.stack.process import ROOT, Process, free_port, wait_until

MANUAL = sorted(ROOT.glob("docs/**/*.md"))
PAGES = {path: path.read_text(encoding="utf-8") for path in (*sorted(ROOT.glob("*.md")), *MANUAL)}


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.M | re.S)


def test_the_short_paths_work_as_written(
    sunsurge, tmp_path, monkeypatch, webhook, kafka, redis_url
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SUNSURGE_CONFIG", raising=False)
    write_station_file(tmp_path / "station.csv")
    port = free_port()
    addresses = {
        "http://127.0.0.1:8000/alarms": webhook.url,
        '"127.0.0.1:9092"]': f'"{kafka.brokers[0]}"]\nprefix = "{kafka.prefix}"\npartitions = 2',
        "redis://127.0.0.1:6379": redis_url,
    }
    config = f"console.port = {port}\n"

    def console_shows_events():
        with contextlib.suppress(requests.ConnectionError):
            return (
                requests.get(f"http://127.0.0.1:{port}/api/v1/events?kind=EOI").json().get("items")
            )

    _, *paths = PAGES[ROOT / "docs/guides/start.md"].split("\n## ")
    assert len(paths) == 4
    for path in paths:
        for more in blocks(path, "toml"):
            for written, actual in addresses.items():
                more = more.replace(written, actual)
            Path("sunsurge.toml").write_text(config := f"{config}\n{more}")
        # Each path must fill the archive by itself.
        shutil.rmtree("sunsurge-data", ignore_errors=True)
        webhook.bodies.clear()
        with contextlib.ExitStack() as stack:
            services = []
            for line in "".join(blocks(path, "sh")).splitlines():
                _, *arguments = shlex.split(line, comments=True)
                if line.endswith("# keeps running"):
                    command = [sys.executable, "-m", "sunsurge_services", *arguments]
                    services.append(stack.enter_context(Process(command, f"{arguments[0]}.log")))
                    continue
                if services:
                    wait_until(console_shows_events, 120, f"an event before `{line}`")
                outcome = sunsurge(*arguments)
                assert outcome.status == 0, f"{line}\n{outcome.out}{outcome.err}"
            if services and "[[hooks]]" in config:
                wait_until(lambda: any(body["historical"] for body in webhook.bodies), 120)
            assert [service.stop() for service in services] == [0] * len(services)
    for written in ("results/report.html", "study/fuses.csv", "events.csv"):
        assert len(Path(written).read_text().splitlines()) > 1


def test_the_example_frame_decodes():
    (example,) = blocks(PAGES[ROOT / "docs/reference/topics.md"], "json")
    assert decode_frame(example.encode()).time.tolist() == [1707584400000, 1707584401000]


def anchors(text):
    prose = re.sub(r"^```.*?^```", "", text, flags=re.M | re.S)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    broken = []
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (page.parent / file).resolve() if file else page
        if not target.exists() or (anchor and anchor not in anchors(PAGES[target])):
            broken.append(f"{file}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    paths = [page.relative_to(ROOT).as_posix() for page in MANUAL]
    assert [path for path in paths if f"({path})" not in PAGES[ROOT / "README.md"]] == []


def test_pages_named_in_the_source_exist():
    """Error messages, templates and Prometheus rules send the reader to pages of the manual."""
    files = [ROOT / "docker-compose.yml", ROOT / "Makefile"]
    for folder in ("shared", "services", "infra"):
        files += [
            file
            for file in (ROOT / folder).rglob("*")
            if file.suffix in {".py", ".toml", ".yml", ".json", ".js", ".html", ".service", ".sh"}
        ]
    broken = [
        f"{file.name}: {page}#{anchor}"
        for file in files
        for page, anchor in re.findall(r"\b(docs/[\w/-]+\.md)#?([\w-]*)", file.read_text("utf-8"))
        if ROOT / page not in PAGES or (anchor and anchor not in anchors(PAGES[ROOT / page]))
    ]
    assert broken == []


def test_every_command_and_setting_is_documented():
    def keys(kind):
        for field in getattr(kind, "fields", ()):
            yield field.encode_name
            yield from keys(field.type)
        for inner in (*getattr(kind, "types", ()), getattr(kind, "item_type", None)):
            yield from keys(inner) if inner else ()
        if isinstance(kind, msgspec.inspect.Metadata):
            yield from keys(kind.type)

    text = "\n".join(PAGES.values())
    settings = set(keys(msgspec.inspect.type_info(Network)))
    assert len(settings) > 100
    assert sorted(key for key in settings if not re.search(rf"\b{key}\b", text)) == []
    commands = [name for name in build_app() if not name.startswith("-")]
    assert [name for name in commands if f"sunsurge {name}" not in text] == []


def test_the_example_commands_parse():
    """Examples on measured data cannot be run everywhere, but their flags must exist."""
    app, parsed = build_app(), 0
    for text in PAGES.values():
        script = "".join(blocks(text, "sh") + blocks(text, "console")).replace("\\\n", "")
        for name, value in re.findall(r'^\$ (\w+)="(.*)"$', script, re.M):
            script = script.replace(f"${name}", value)
        for line in re.findall(r"^(?:\$ )?sunsurge ([^&\n]*)", script, re.M):
            app.parse_args(shlex.split(line, comments=True), exit_on_error=False)
            parsed += 1
    assert parsed > 30


def test_the_repository_paths_in_the_manual_exist():
    paths = re.findall(r"(?<![\w/])(?:tests|infra)/[\w/.-]*\w", "\n".join(PAGES.values()))
    assert sorted({path for path in paths if not (ROOT / path).exists()}) == []


@pytest.mark.parametrize("page", ["docs/architecture.md", "CONTRIBUTING.md"])
def test_the_code_that_a_page_points_to_exists(page):
    """A pointer is a module's path below its package, perhaps with `: Class.method` after it."""
    pointers = re.findall(r"`((?!tests/)[\w/]+\.py)(?:: ([\w.]+))?`", PAGES[ROOT / page])
    assert len(pointers) > 5
    missing = []
    for path, name in pointers:
        files = [
            ROOT / package / path for package in ("shared/sunsurge", "services/sunsurge_services")
        ]
        source = "".join(file.read_text() for file in files if file.exists())
        defined = re.findall(r"(?:def |class |^)(\w+)", source, re.M)
        if not source or not set(filter(None, name.split("."))) <= set(defined):
            missing.append(f"{path}: {name}")
    assert missing == []
