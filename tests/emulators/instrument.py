"""A SCPI instrument on a loopback socket: a power meter and a laser in one."""

import select
import socket
import threading
from contextlib import suppress

import pyvisa

IDENTITY = "Lab,Stand-in,1,1.0"


class Instrument:
    """Its readings count 1, 2, 3, ..., so that a test sees which query a reply belongs to.

    It takes one line at a time, from the oldest connection first, so that what it hears does not
    depend on how threads are scheduled.

    Attributes:
        held: replies to ``READ?`` to hold back. Each is sent only before the reply to a later
            query, which is the worst moment for it.
        silent: while true, all replies are held back.
        waiting: the replies that are held.
    """

    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.resource = f"TCPIP0::127.0.0.1::{self._listener.getsockname()[1]}::SOCKET"
        self.heard, self.replies, self.waiting = [], {}, ""
        self.readings = self.held = self._sendings = 0
        self.on = self.handshake = self.silent = self.interlocked = False
        self.switched = lambda on: None
        self._clients = {}  # each with the start of its next line
        self._turn, self._unplugged = threading.RLock(), threading.Event()
        threading.Thread(target=self._run, daemon=True).start()

    def answer(self, line):
        self.heard.append(line)
        if line in ("OUTP ON", "OUTP OFF") and not self.interlocked:
            self.on = line == "OUTP ON"
            self.switched(self.on)
        self.readings += line == "READ?"
        usual = {"*IDN?": IDENTITY, "READ?": f"{self.readings}E-3", "OUTP?": f"{self.on:d}"}
        reply = (usual | self.replies).get(line)
        return "\n".join(filter(None, [reply, "OK"])) if self.handshake else reply

    def catch_up(self):
        """Return once all that has reached it is dealt with."""
        with self._turn:
            while not self._unplugged.is_set():
                ready = select.select([*self._clients, self._listener], [], [], 0)[0]
                if client := next((one for one in self._clients if one in ready), None):
                    self._serve(client)
                elif ready:
                    client = self._listener.accept()[0]
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._clients[client] = b""
                else:
                    return

    def never_slow(self, read):
        """PyVISA's ``read_raw``, timing out on a withheld reply but not on a busy computer."""

        def patient_read(port):
            sendings = self._sendings
            try:
                return read(port)
            except pyvisa.VisaIOError:
                self.catch_up()
                if self._sendings == sendings:
                    raise
                return read(port)

        return patient_read

    def wake(self):
        with self._turn:
            self.silent = False
            self._flush()

    def hang_up(self):
        with self._turn:
            while self._clients:
                self._clients.popitem()[0].close()

    def unplug(self):
        with self._turn:
            self._unplugged.set()
            self._listener.close()
            self.hang_up()

    def _run(self):
        while not self._unplugged.wait(0.002):
            self.catch_up()

    def _serve(self, client):
        received = b""
        with suppress(OSError):
            received = client.recv(4096)
        if not received:
            del self._clients[client]
            client.close()
            return
        *lines, self._clients[client] = (self._clients[client] + received).split(b"\n")
        for line in lines:
            if (reply := self.answer(line.decode())) is None:
                continue
            self.waiting += f"{reply}\n"
            if self.held and line == b"READ?":
                self.held -= 1
            elif not self.silent:
                self._flush()

    def _flush(self):
        text, self.waiting = self.waiting, ""
        with suppress(OSError):
            [*self._clients][-1].sendall(text.encode())
        self._sendings += 1
