"""The window's connection to its worker process."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from hwtoolkit.gui.live.mailbox import Mailbox
from hwtoolkit.gui.live.messages import Order, Quit, Status
from hwtoolkit.gui.live.pipe import receive, send

# Seconds that the worker gets to close its devices, before it is terminated and then killed. A slow
# driver needs several, and a longer wait would make a hung driver look like a hung program.
_PATIENCE = 20.0


class Remote:
    """A worker process, started with its first order. Only ``close`` ever waits for the worker.

    Attributes
    ----------
    mailbox
        The worker's replies that the window has not taken yet.
    """

    def __init__(self, opening: Order) -> None:
        self.mailbox, self._closing = Mailbox(), False
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "hwtoolkit.gui.live.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)},
            start_new_session=os.name != "nt",  # so that Ctrl-C reaches only the window
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._sender = ThreadPoolExecutor(1)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()
        self.order(opening)

    @property
    def alive(self) -> bool:
        """True while the worker process is still there."""
        return self._listener.is_alive()

    def order(self, order: Order) -> None:
        """Send an order to the worker, without waiting for it."""
        if not self._closing and self.process.stdin is not None:
            self._sender.submit(send, self.process.stdin, order)

    def close(self) -> bool:
        """End the worker, and tell whether it released its devices in good order."""
        if not self._closing:
            self.order(Quit())
            self._closing = True
        for escalate in (self.process.terminate, self.process.kill, self.process.wait):
            try:
                self.process.wait(_PATIENCE)
                break
            except subprocess.TimeoutExpired:
                escalate()
        self._sender.shutdown()
        self._listener.join(1)
        with suppress(OSError), self.process:
            pass
        return self.process.returncode == 0

    def _listen(self) -> None:
        """Put the worker's replies into the mailbox, and report if the worker ends unasked."""
        assert self.process.stdout is not None
        while (message := receive(self.process.stdout)) is not None:
            self.mailbox.post(message)
        if not self._closing:
            fault = (
                f"The process that runs the devices has ended, with status {self.process.wait()}. "
                "A driver may have crashed: see the terminal, and check that the laser is safe."
            )
            self.mailbox.post(Status("Stopped", fault=fault, connected=False))
