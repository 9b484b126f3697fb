"""A stand-in for S3 on loopback: paged ListObjectsV2, GET, and faults to order."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

from sunsurge.io.satellite.goes import Granule, prefix

PAGE = 2


class S3Server:
    """`faults` maps "list" or "get" to the way in which those requests now go wrong."""

    def __init__(self):
        self.objects, self.faults, self.gets, self.lists = {}, {}, [], []
        self.release = threading.Event()
        outer = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                status, body, length = outer._answer(urlsplit(self.path))
                self.send_response(status)
                self.send_header("Content-Length", str(length or len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None
        self.endpoint = f"http://127.0.0.1:{self._server.server_port}/{{bucket}}"

    def put(self, name, content):
        granule = Granule.parse(name)
        folder = f"noaa-goes{granule.satellite.number}/{prefix(granule.product, granule.start)}"
        self.objects[folder + name] = content

    def _answer(self, url):
        query, path = dict(parse_qsl(url.query)), unquote(url.path[1:])
        listing = query.get("list-type") == "2"
        fault = self.faults.get("list" if listing else "get")
        (self.lists if listing else self.gets).append(path + query.get("prefix", ""))
        if fault == "hang":
            self.release.wait(60)
        if fault in ("error", "hang"):
            return 503, b"<Error><Code>SlowDown</Code></Error>", None
        if fault == "html":
            return 200, b"<html><body>Sign in</body></html>", None
        body = self._page(path, query, fault == "empty") if listing else self.objects[path]
        half = body[: len(body) // 2]
        damaged = {
            "cut": (half, len(body)),
            "short": (half, None),
            "zeros": (bytes(len(body)), None),
        }
        return 200, *damaged.get(fault, (body, None))

    def _page(self, bucket, query, empty):
        after = query.get("continuation-token", "")
        keys = sorted(key for key in list(self.objects) if key.startswith(bucket + query["prefix"]))
        keys = [key for key in keys if key > after and not empty]
        parts = [
            f"<Contents><Key>{escape(key.removeprefix(bucket))}</Key>"
            f"<Size>{len(self.objects[key])}</Size></Contents>"
            for key in keys[:PAGE]
        ]
        parts.append(f"<IsTruncated>{str(len(keys) > PAGE).lower()}</IsTruncated>")
        if len(keys) > PAGE:
            parts.append(f"<NextContinuationToken>{keys[PAGE - 1]}</NextContinuationToken>")
        space = "http://s3.amazonaws.com/doc/2006-03-01/"
        return f'<ListBucketResult xmlns="{space}">{"".join(parts)}</ListBucketResult>'.encode()

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.release.set()
        self._server.shutdown()
        self._server.server_close()
