"""The window's end of the worker process."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from hwtoolkit.gui.live.messages import Mailbox, Status, receive, send

_PATIENCE = 20.0  # seconds for closing the devices


class Remote:
    """Starts a worker. No call but ``close`` ever waits for it.

    Attributes:
        mailbox: what the worker has said.
    """

    def __init__(self, *opening: object) -> None:
        self.mailbox, self._closing = Mailbox(), False
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "hwtoolkit.gui.live.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)},
            start_new_session=os.name != "nt",  # Ctrl-C is for the window, which then closes this
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._courier = ThreadPoolExecutor(1)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        self.order(*opening)

    @property
    def alive(self) -> bool:
        """Whether the worker is still there."""
        return self._listener.is_alive()

    def order(self, *order: object) -> None:
        """Have it call a method: its name, and then its arguments."""
        if not self._closing and self.process.stdin is not None:
            self._courier.submit(send, self.process.stdin, order)

    def close(self) -> bool:
        """End the worker, and tell whether it released its devices in good order."""
        if not self._closing:
            self.order("quit")
            self._closing = True
        for harder in (self.process.terminate, self.process.kill, self.process.wait):
            try:
                self.process.wait(_PATIENCE)
                break
            except subprocess.TimeoutExpired:
                harder()
        self._courier.shutdown()
        self._listener.join(1)
        with suppress(OSError), self.process:
            pass
        return self.process.returncode == 0

    def _listen(self) -> None:
        assert self.process.stdout is not None
        while (message := receive(self.process.stdout)) is not None:
            self.mailbox.post(message)
        if not self._closing:
            fault = (
                f"The process that runs the devices has ended, with status {self.process.wait()}. "
                "A driver may have crashed: see the terminal, and check that the laser is safe."
            )
            self.mailbox.post(Status("Stopped", fault=fault, connected=False))
