"""Running the server on this machine's own address, until it is interrupted."""

import os
import secrets
import socket
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from threading import Event, Thread

import numpy as np
import uvicorn

from trbu_cli.commands.paint.drafts import state_folder
from trbu_cli.commands.paint.guard import Guard
from trbu_cli.commands.paint.routes import application
from trbu_cli.commands.paint.session import Session
from trbu_cli.core.errors import OutputError, UsageError
from trbu_cli.restore.route import fill

_HOST = "127.0.0.1"
_SECONDS_BETWEEN_DRAFTS = 0.5  # the browser holds the newest strokes meanwhile


class _Uvicorn(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, session: Session) -> None:
        super().__init__(config)
        self._session = session

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._session.interrupt()  # it waits for the requests, and they for their solves
        await super().shutdown(sockets)


class Server:
    """It listens as soon as it is made, so its address can be opened before `run`."""

    def __init__(self, session: Session, port: int | None) -> None:
        last = 0 if port else _last_port(session)
        self._session, self._socket = session, _listen(port or last, is_required=bool(port))
        token, port = secrets.token_urlsafe(24), self._socket.getsockname()[1]
        session.port = port
        self._taken = last if last != port else 0
        self.address = f"http://{_HOST}:{port}/{token}/"
        config = uvicorn.Config(
            Guard(application(session, token), token, port),
            lifespan="off",
            ws="none",
            proxy_headers=False,
            log_config=None,
            access_log=False,
            timeout_graceful_shutdown=10,
        )
        self._server = _Uvicorn(config, session)

    def run(self, note: Callable[[str], None]) -> None:
        has_ended = Event()
        if self._taken:
            note(
                f"port {self._taken} is taken, and the browser keeps under it any marks that were "
                f"made while no server ran: if there are any, free it and give --port {self._taken}"
            )
        Thread(target=self._load_kernels, daemon=True).start()
        Thread(target=self._store_drafts, args=(has_ended, note), daemon=True).start()
        with self._socket, closing(self._session):
            try:
                self._server.run([self._socket])
            finally:
                has_ended.set()

    def stop(self) -> None:
        self._server.should_exit = True

    def _load_kernels(self) -> None:
        """Or the first stroke would wait for them."""
        picture = np.random.default_rng(0).integers(0, 256, (48, 48, 3), np.uint8)
        holes = np.zeros((48, 48, 1), bool)
        holes[20:26, 8:40] = True
        request = self._session.files[0].request
        with suppress(Exception):  # the process may be ending; else that stroke reports the fault
            fill(picture, holes, "yxc", request.settings, resources=request.resources)

    def _store_drafts(self, has_ended: Event, note: Callable[[str], None]) -> None:
        has_failed = False
        while not has_ended.wait(_SECONDS_BETWEEN_DRAFTS):
            try:
                self._session.store()
            except OutputError as error:
                if not has_failed:
                    note(f"only the browser keeps the unsaved marks: {error}")
                has_failed = True


def _last_port(session: Session) -> int:
    """A browser keeps its marks for each port apart, so each file keeps its port."""
    if ports := Counter(summary.port for summary in session.summaries if summary.port):
        return ports.most_common(1)[0][0]
    with suppress(OSError, ValueError):  # with drafts of version 1, all files had one
        port = int((path := state_folder() / "port").read_bytes())
        path.unlink()
        return port
    return 0


def _listen(port: int, *, is_required: bool) -> socket.socket:
    try:
        return _bound(port)
    except OSError as error:
        if not is_required:
            return _bound(0)
        raise UsageError(
            f"cannot listen on port {port}: {os.strerror(error.errno or 0)}: give another "
            "--port, or none"
        ) from error


def _bound(port: int) -> socket.socket:
    listener = socket.create_server((_HOST, port))
    # Connections inherit it. Without it, a short answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
