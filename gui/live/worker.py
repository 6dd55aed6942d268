"""The worker process, which obeys the window's orders and measures between them."""

import os
import queue
import sys
import threading
import traceback
from contextlib import suppress
from itertools import pairwise
from typing import IO, Any

from hwtoolkit.errors import HwtoolkitError, on_termination
from hwtoolkit.gui.live import messages
from hwtoolkit.gui.live.controller import BenchController
from hwtoolkit.gui.live.devicesetup import DeviceSetup
from hwtoolkit.gui.live.mailbox import Mailbox
from hwtoolkit.gui.live.pipe import receive, send
from hwtoolkit.gui.live.playback import Playback
from hwtoolkit.gui.live.source import Post, Source
from hwtoolkit.threads import one_blas_thread

_LAST_COUNTS = messages.Seek, messages.Controls  # of several in a row, only the last is obeyed


def source_for(opening: messages.Opening, post: Post) -> Source[Any]:
    """Return what obeys the orders that follow a first order."""
    if isinstance(opening, messages.OpenBench):
        return BenchController(post, opening)
    if isinstance(opening, messages.OpenRun):
        return Playback(post, opening.path)
    return DeviceSetup(post)


def serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """Obey orders until the window quits or is gone. The first order says what to open."""
    orders, mailbox = queue.SimpleQueue[messages.Order](), Mailbox()
    source = source_for(receive(requests), mailbox.post)

    def listen() -> None:
        order = None
        while not isinstance(order, messages.Quit):
            order = receive(requests) or messages.Quit()
            if isinstance(order, messages.Cancel | messages.Quit):
                source.cancelled.set()
            orders.put(order)

    def report() -> None:
        with suppress(OSError):
            while True:
                for message in mailbox.take(wait=True):
                    send(replies, message)

    for job in (listen, report):
        threading.Thread(target=job, daemon=True).start()
    with on_termination(lambda *_: sys.exit(1)), one_blas_thread():
        try:
            while True:
                waiting = [] if source.busy else [orders.get()]
                waiting += [orders.get() for _ in range(orders.qsize())]
                for order, following in pairwise([*waiting, None]):
                    if isinstance(order, messages.Quit):
                        return
                    if not (isinstance(order, _LAST_COUNTS) and type(following) is type(order)):
                        with source.reporting():
                            source.obey(order)
                if source.busy:
                    with source.reporting():
                        source.step()
        finally:
            source.close()


if __name__ == "__main__":
    # Drivers may print to standard output, so the replies get a file descriptor of their own.
    pipe, status = os.fdopen(os.dup(1), "wb"), 1
    with suppress(OSError):
        os.dup2(2, 1)
    try:
        serve(sys.stdin.buffer, pipe)
        status = 0
    except HwtoolkitError as error:
        print(f"Error: {error}", file=sys.stderr)
    except Exception:
        traceback.print_exc()
    finally:
        with suppress(AttributeError, OSError):
            sys.stderr.flush()
        os._exit(status)  # without waiting for the thread that computes a theory
