"""The live page's server. It is one more subscriber, so it cannot slow the pipeline."""

import json
import logging
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from threading import Event, Thread
from typing import Any
from urllib.parse import parse_qs, urlsplit

from matplotlib import colormaps

from pipeline.api.streams.subscriber import Subscriber
from pipeline.errors import InputError
from pipeline.live import history
from pipeline.live.scene import MOMENTS
from pipeline.stream.link import POLL_S

_FILES = {
    "/": ("live/watch.html", "text/html"),
    "/watch.js": ("live/watch.js", "text/javascript"),
    "/maps.js": ("live/maps.js", "text/javascript"),
    "/plot.js": ("report/scene/plot.js", "text/javascript"),
    "/scene.js": ("report/scene/scene.js", "text/javascript"),
    "/style.css": ("report/style.css", "text/css"),
}


def _handler(record: history.LiveHistory) -> type[BaseHTTPRequestHandler]:
    colours = colormaps["viridis"](range(256), bytes=True)[:, :3].tolist()
    scale = {"colours": colours, "lowest": history.LOWEST, "highest": history.HIGHEST}
    scale |= {"columns": history.COLUMNS, "moments": MOMENTS}

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            url = urlsplit(self.path)
            query = {key: values[0] for key, values in parse_qs(url.query).items()}
            counts = [query.get(name, "0")[:18] for name in ("since", "after")]
            # Another site's page could reach this port under that site's own name.
            if self.headers.get("Host", "").partition(":")[0] not in ("127.0.0.1", "localhost"):
                self.send_error(HTTPStatus.FORBIDDEN, "Open this page as 127.0.0.1 or localhost")
            elif url.path in _FILES:
                name, kind = _FILES[url.path]
                self._send(files("pipeline").joinpath(name).read_text(encoding="utf-8"), kind)
            elif url.path == "/scale":
                self._send(json.dumps(scale), "application/json")
            elif url.path == "/state" and all(count.isdecimal() for count in counts):
                self._send(json.dumps(record.state(query.get("epoch", ""), *map(int, counts))), "application/json")
            else:
                self.send_error(HTTPStatus.NOT_FOUND)

        def _send(self, text: str, kind: str) -> None:
            with suppress(ConnectionError):
                self.send_response(HTTPStatus.OK)
                self.send_header("Content-Type", f"{kind}; charset=utf-8")
                self.send_header("Content-Security-Policy", "default-src 'self'; img-src data:")
                self.send_header("Cache-Control", "no-store")
                self.end_headers()
                self.wfile.write(text.encode())

        def log_message(self, format: str, *arguments: Any) -> None:
            logging.getLogger(__name__).debug(format, *arguments)

    return Handler


def run_watch(subscriber: Subscriber, port: int, stop: Event, announce: Callable[[str], None]) -> None:
    """Serve the page on loopback until `stop`. `announce` gets its address."""
    record = history.LiveHistory()
    try:
        server = ThreadingHTTPServer(("127.0.0.1", port), _handler(record))
    except OSError as error:
        raise InputError(f"port {port}: {error.strerror}; give another, or 0 for any") from None
    with server:
        Thread(target=server.serve_forever, daemon=True).start()
        announce(f"http://127.0.0.1:{server.server_port}/")
        try:
            while not stop.is_set():
                if (result := subscriber.receive(POLL_S)) is not None:
                    record.add(result)
                record.note(subscriber.connected, subscriber.status, subscriber.missed)
        finally:
            server.shutdown()
