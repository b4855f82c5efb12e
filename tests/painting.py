"""A `trbu paint` server in this process, and the calls that the page makes to it."""

import io
import json
from http.client import HTTPConnection
from itertools import count
from threading import Event, Thread
from urllib.parse import urlsplit

import numpy as np
from PIL import Image

from trbu_cli.cli.main import run
from trbu_cli.commands.paint.raster import HOLE
from trbu_cli.commands.paint.server import Server

_ids = count()


def stroke(*points, size=5, effect="hole", frames=(0, 0)):
    shape = {"type": "stroke", "points": points, "size": size}
    return {"effect": effect, "shape": shape, "frames": frames}


def box(left, top, right, bottom, effect="hole", frames=(0, 0)):
    corners = [(left, top), (right, top), (right, bottom), (left, bottom)]
    return {"effect": effect, "shape": {"type": "polygon", "points": corners}, "frames": frames}


class Painter:
    """Runs a command line until `stop`."""

    def __init__(self, monkeypatch, *arguments):
        started, serve = Event(), Server.run

        def noted(server, note):
            self.server = server
            started.set()
            serve(server, note)

        def command():
            self.code = run(["paint", "--no-browser", *map(str, arguments)])
            started.set()

        with monkeypatch.context() as patch:
            patch.setattr(Server, "run", noted)
            self._thread = Thread(target=command)
            self._thread.start()
            started.wait()
        self.address, self.file, self.ids = urlsplit(self.server.address), 0, [""]

    def stop(self):
        self.server.stop()
        self._thread.join()

    def request(self, path, body=b"{}", method="POST", **headers):
        connection = HTTPConnection(self.address.netloc)
        connection.request(method, path, body, headers)
        with connection.getresponse() as response:
            content = response.read()
        connection.close()
        return response, content

    def post(self, name, **fields):
        body = json.dumps({"file": self.file} | fields).encode()
        response, content = self.request(f"{self.address.path}api/{name}", body)
        return response.status, content

    def call(self, name, **fields):
        status, content = self.post(name, **fields)
        assert status == 200, content
        return json.loads(content)

    def open(self, file=0):
        self.file = file
        self.opened = self.call("open")
        self.ids = ["", *(action["id"] for action in self.opened["actions"])]
        return self.opened

    def add(self, *marks, frame=0):
        """Without marks, it only changes the frame."""
        return self._send(
            [{"id": f"a{next(_ids)}", "marks": marks, "frame": frame}] * bool(marks), frame
        )

    def take(self, action):
        self._send([{"id": f"a{next(_ids)}", "marks": []} | action], 0)

    def find(self, *kinds, **query):
        query = {"kinds": kinds, "sensitivity": 1, "frames": (0, self.opened["frames"] - 1)} | query
        self.take(action := self.result_of("find", query=query))
        return action

    def _send(self, added, frame):
        boxes = self.call("edit", after=self.ids[-1], added=added, frame=frame, edited=1)
        self.ids += [action["id"] for action in added]
        return boxes

    def undo(self):
        self.ids.pop()
        self.add()

    def view(self, layer, level=0):
        whole = 0, 0, self.opened["rows"], self.opened["columns"]
        status, content = self.post("view", layer=layer, box=whole, level=level)
        assert status == 200, content
        return np.asarray(Image.open(io.BytesIO(content)))

    def holes(self):
        return self.view("mask") == HOLE

    def fill(self):
        """The boxes that were solved, and how many are left."""
        answer = self.call("fill", level=0)
        return [region["box"] for region in answer["regions"]], answer["left"]

    def filled(self):
        while self.fill()[1]:
            pass
        return self.view("result")

    def finish(self, status):
        while status["state"] == "running":
            status = self.call("task")
        return status

    def result_of(self, name, **fields):
        status = self.finish(self.call(name, **fields))
        assert status["state"] == "done", status
        return status["result"]
