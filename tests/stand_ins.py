"""What takes the place of Docker and of a cluster's programs."""

import json
import os
import socketserver
import struct
import tempfile
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler


class Engine(BaseHTTPRequestHandler):
    """Answers as Docker does for a container that prints two lines and exits."""

    def answer(self):
        path = self.path.split("?")[0].removeprefix("/v1.45")
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        self.server.calls[self.command, path] = body
        status, content = 200, {"ApiVersion": "1.45", "Id": "c1", "Config": {"Tty": False}}
        content["StatusCode"] = self.server.exit_code
        if path == "/containers/create" and body["Image"] == "absent":
            status, content = 404, {"message": "No such image: absent"}
        payload = json.dumps(content).encode()
        if path.endswith("/logs"):
            payload = b"".join(
                struct.pack(">BxxxL", stream, 4) + text for stream, text in ((1, b"one\n"), (2, b"two\n"))
            )
        self.send_response(status)
        self.send_header("Content-Length", str(len(payload)))
        self.end_headers()
        self.wfile.write(payload)

    do_GET = do_POST = do_DELETE = answer

    def log_message(self, *_):
        pass


@contextmanager
def docker_engine(monkeypatch, exit_code=0):
    """Serve an `Engine` on a socket of its own, and yield the body of each request by its method and path."""
    with tempfile.TemporaryDirectory() as folder, socketserver.UnixStreamServer(f"{folder}/socket", Engine) as server:
        for name in [name for name in os.environ if name.startswith("DOCKER_")]:
            monkeypatch.delenv(name)
        monkeypatch.setenv("DOCKER_HOST", f"unix://{folder}/socket")
        monkeypatch.setenv("DOCKER_CONFIG", folder)
        server.calls, server.exit_code = {}, exit_code
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.calls
        finally:
            server.shutdown()


def stand_in(folder, monkeypatch, **scripts):
    """Put these scripts first on the path."""
    folder.mkdir(exist_ok=True)
    for name, script in scripts.items():
        (folder / name).write_text(script)
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
