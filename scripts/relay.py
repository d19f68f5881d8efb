"""A loopback link in front of a server, which can be cut for replicas and Sentinels but not for clients."""

from __future__ import annotations

import contextlib
import socket
import threading
import time
from dataclasses import dataclass

# What each kind of caller says early on, and no client does.
GREETINGS = {"replica": b"listening-port", "sentinel": b"sentinel-"}


@dataclass
class Call:
    sockets: tuple[socket.socket, socket.socket]
    kind: str = "client"

    def hang_up(self) -> None:
        for end in self.sockets:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


class Relay:
    def __init__(self) -> None:
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self.listener.getsockname()[1]
        self.target = 0
        self.cut_for: set[str] = set()
        self.calls: list[Call] = []
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                caller, _ = self.listener.accept()
                try:
                    call = Call((caller, socket.create_connection(("127.0.0.1", self.target))))
                except OSError:
                    caller.close()
                    continue
                self.calls.append(call)
                threading.Thread(target=self._serve, args=(call,), daemon=True).start()

    def _serve(self, call: Call) -> None:
        caller, server = call.sockets
        with caller, server:
            answers = threading.Thread(target=self._carry, args=(call, server, caller), daemon=True)
            answers.start()
            self._carry(call, caller, server)
            answers.join()
        self.calls.remove(call)

    def _carry(self, call: Call, source: socket.socket, sink: socket.socket) -> None:
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 16):
                for kind, greeting in GREETINGS.items():
                    if call.kind == "client" and source is call.sockets[0] and greeting in data:
                        call.kind = kind
                while call.kind in self.cut_for:
                    time.sleep(0.01)
                sink.sendall(data)
        call.hang_up()

    def cut(self, *kinds: str) -> None:
        """Bytes are held, and neither side is told."""
        self.cut_for = set(kinds)

    def mend(self) -> None:
        """The connections that were cut end, and what they held is lost."""
        for call in list(self.calls):
            if call.kind in self.cut_for:
                call.hang_up()
        self.cut_for = set()

    def close(self) -> None:
        self.mend()
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
