"""A real `ivdaq serve` on a free loopback port, and requests to it."""

import http.client
import json
import re
import signal
import subprocess
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import urlencode

from tests.sites import IVDAQ, until


class Answer(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode()

    def traces(self):
        """Those of the page's first chart, by name."""
        chart = re.search(r'<script type="application/json">(.*?)</script>', self.text)[1]
        return {trace["name"]: trace for trace in json.loads(chart)["data"]}

    def json(self):
        def refuse(constant):
            raise ValueError(f"{constant} is not JSON")

        return json.loads(self.body, parse_constant=refuse)


@dataclass
class Server:
    process: subprocess.Popen
    port: int
    headers: dict

    def url(self, path, **query):
        return f"http://127.0.0.1:{self.port}{_with(path, query)}"

    def get(self, path, headers=None, method="GET", **query):
        """`headers` take the place of the usual ones."""
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as client:
            given = self.headers if headers is None else headers
            client.request(method, _with(path, query), headers=given)
            answer = client.getresponse()
            return Answer(answer.status, answer.headers, answer.read())

    def complete(self, path, **query):
        """The answer once no background work goes on for it."""

        def done():
            answer = self.get(path, **query)
            if answer.status != 503 and 'data-refresh="1"' not in answer.text:
                return answer
            return time.sleep(0.5)

        return until(done, 150)


def _with(path, query):
    return f"{path}?{urlencode(query, doseq=True)}" if query else path


@contextmanager
def served(*arguments, folder, **options):
    log = folder / "serve.log"
    with log.open("w") as output:
        command = [IVDAQ, "serve", "--port", "0", *arguments]
        process = subprocess.Popen(command, stdout=output, stderr=output, cwd=folder, **options)
    try:

        def listening():
            assert process.poll() is None, log.read_text()
            return re.search(r"http://127\.0\.0\.1:(\d+)/", log.read_text())

        server = Server(process, int(until(listening)[1]), {})
        server.get("/static/page.css")
        yield server
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    finally:
        process.kill()
        process.wait()
        assert "Traceback" not in log.read_text(), log.read_text()
