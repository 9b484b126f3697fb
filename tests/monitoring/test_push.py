"""Grafana is simulated here: the three routes that a push uses, as its HTTP API documents them."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from sunsurge_services.grafana.push import dashboards
from tests.stack.process import free_port

TOKEN = "glsa_not-a-real-token"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self._send(*self._answer(None))

    def do_POST(self):
        self._send(*self._answer(json.loads(self.rfile.read(int(self.headers["Content-Length"])))))

    def _answer(self, body):
        server = self.server
        if self.headers["Authorization"] != f"Bearer {TOKEN}":
            return 401, {"message": "Invalid API key"}
        if (self.command, self.path) in server.instead:
            return server.instead[self.command, self.path]
        match self.command, self.path:
            case "GET", "/grafana/api/folders":
                return 200, server.folders
            case "POST", "/grafana/api/folders":
                server.folders.append({"uid": f"f{len(server.folders)}", "title": body["title"]})
                return 200, server.folders[-1]
            case "POST", "/grafana/api/dashboards/db":
                uid = body["dashboard"]["uid"]
                if uid in server.saved and not body.get("overwrite"):
                    return 412, {"message": "The dashboard has been changed by someone else"}
                server.saved[uid] = body["folderUid"], body["dashboard"]
                return 200, {"status": "success", "uid": uid, "url": f"/grafana/d/{uid}/slug"}
        return 404, {"message": "Not found"}

    def _send(self, status, body):
        page = isinstance(body, str)
        self.send_response(status)
        self.send_header("Content-Type", "text/html" if page else "application/json")
        self.end_headers()
        self.wfile.write((body if page else json.dumps(body)).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def grafana(monkeypatch):
    monkeypatch.setenv("GRAFANA_TOKEN", TOKEN)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.folders, server.saved, server.instead = [{"uid": "x", "title": "Other"}], {}, {}
        server.url = f"http://127.0.0.1:{server.server_port}/grafana"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_pushing_twice_leaves_one_folder_with_the_three_dashboards(sunsurge, grafana):
    for url in (grafana.url, f"{grafana.url}/"):
        status, out, _ = sunsurge("grafana", "push", url, "--folder", "Sol & Más")
        assert status == 0
        assert f"{grafana.url}/d/sunsurge-plant/slug" in out
    assert [folder["title"] for folder in grafana.folders] == ["Other", "Sol & Más"]
    assert list(grafana.saved.values()) == [("f1", dashboard) for dashboard in dashboards()]
    assert len(grafana.saved) == 3


def test_the_token_can_come_from_a_file_saved_on_windows(sunsurge, grafana, tmp_path, monkeypatch):
    monkeypatch.delenv("GRAFANA_TOKEN")
    assert "GRAFANA_TOKEN" in sunsurge("grafana", "push", grafana.url).err
    (tmp_path / "token").write_bytes(f"\ufeff{TOKEN}\r\n".encode())
    assert sunsurge("grafana", "push", grafana.url, "--token-file", tmp_path / "token").status == 0


@pytest.mark.parametrize(
    ("route", "answer", "words"),
    [
        ("GET folders", (200, "<html>Sign in</html>"), "not Grafana's"),
        ("GET folders", (200, {"hello": 1}), "not Grafana's"),
        ("GET folders", (404, "<html>"), "home page"),
        ("GET folders", (502, "<html>"), "HTTP 502"),
        ("POST folders", (403, {"message": "Access denied"}), "Editor"),
        ("POST dashboards/db", (200, "<html>"), "not Grafana's"),
        ("POST dashboards/db", (400, {"message": "Cannot save provisioned"}), "provisioned"),
    ],
)
def test_a_refusal_is_explained(sunsurge, grafana, route, answer, words):
    method, path = route.split()
    grafana.instead[method, f"/grafana/api/{path}"] = answer
    status, out, err = sunsurge("grafana", "push", grafana.url)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


@pytest.mark.parametrize(("token", "words"), [("wrong", "Check the token"), ("a\nwrong", "line")])
def test_a_bad_token_is_not_repeated(sunsurge, grafana, monkeypatch, token, words):
    monkeypatch.setenv("GRAFANA_TOKEN", token)
    status, _, err = sunsurge("grafana", "push", grafana.url)
    assert status == 2
    assert words in err
    assert "wrong" not in err


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ("127.0.0.1:{port}", "https://HOST"),
        ("http://admin:hunter2@127.0.0.1:{port}", "without a password"),
        ("http://127.0.0.1:{port}/?auth_token=hunter2", "or a query"),
        ("http://127.0.0.1:{closed}", "Cannot reach"),
    ],
)
def test_a_bad_address_is_explained(sunsurge, grafana, form, words):
    url = form.format(port=grafana.server_port, closed=free_port())
    status, _, err = sunsurge("grafana", "push", url)
    assert status == 2
    assert words in err
    assert "hunter2" not in err
