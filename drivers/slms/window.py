"""The driver for any panel that acts as a monitor.

``display.py`` draws a full-screen window on the panel, in a separate process.
"""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hwtoolkit.drivers.base import MissingSDK, listed
from hwtoolkit.drivers.interfaces import Pixels, level_type
from hwtoolkit.drivers.options import Name, Options
from hwtoolkit.drivers.panels import PANELS
from hwtoolkit.drivers.registry import Attached, DeviceConfig
from hwtoolkit.drivers.slms.base import PanelDriver
from hwtoolkit.drivers.slms.packing import colour_table
from hwtoolkit.drivers.slms.screens import choose_screen, describe, keys_of
from hwtoolkit.errors import DeviceError, InputError

# The seconds allowed for the first reply, which includes loading Qt, and for each later reply. Both
# are generous, since only a hung process uses them up. The second must exceed the 10 s that
# display.py allows for placing the window.
_STARTING, _ANSWERING = 60.0, 15.0
# With these, Qt counts physical pixels on Windows and X11. Elsewhere the window undoes the scale.
_UNSCALED = {
    "QT_ENABLE_HIGHDPI_SCALING": "0",
    "QT_SCALE_FACTOR": None,
    "QT_SCREEN_SCALE_FACTORS": None,
}
_Pair = Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=2, max_length=2)]


class WindowOptions(Options):
    screen: Name | None = Field(
        None, description="a screen's name, as 'hwtoolkit devices' lists it"
    )
    serial: Name | None = Field(None, min_length=1, description="the screen's serial number")
    index: int | None = Field(None, ge=0, description="the screen's place from the left, from 0")
    packing: str | None = Field(
        None,
        description='the colours that carry the grey level, such as "grey", "green" or "r7-0 g1-0"',
    )
    read_back: bool = Field(
        True,
        description="true to stop if another window covers the aperture, or false not to check",
    )
    signal: _Pair | None = Field(None, description="the screen's [width, height] in pixels")
    corner: _Pair | None = Field(
        None, description="the [x, y] of the panel's first pixel on the screen"
    )


class WindowSLM(PanelDriver):
    """An SLM that shows each grey level on one physical pixel of a chosen screen."""

    _shows_binary = True

    @staticmethod
    def attached(network: bool) -> list[Attached]:
        """List every screen, since only the user knows which screen is the panel."""
        with closing(Display()) as display:
            screens = display.screens()
        return [Attached(describe(one), keys_of(one, screens)) for one in screens]

    def _open(self, config: DeviceConfig) -> None:
        options = WindowOptions.of(config)
        table = colour_table(options.packing or self._usual_packing(), self.bit_depth)
        signal, corner = self._layout(options)
        self._display = Display()
        self._at_close(self._display.close)
        keys = options.model_dump(include={"screen", "serial", "index"}, exclude_none=True)
        screen = choose_screen(self._display.screens(), keys, self._role)
        self._require_screen(screen, signal)
        self.identity = f"{screen['model']} {screen['serial']}".strip() or describe(screen)
        reply = self._ask(
            "open",
            screen=screen["number"],
            shape=self.shape,
            corner=corner,
            watch=self._around_aperture() if options.read_back else None,
            type=np.dtype(level_type(self.bit_depth)).str,
            table=table.tolist(),
        )
        if reply["unseen"]:
            self._warn(
                f"The screen {screen['name']!r} does not show what was drawn on it. Close whatever "
                "covers it. If this desktop lets no program read the screen, set "
                f"{self._role}.options.read_back = false."
            )

    def _send(self, levels: Pixels) -> None:
        self._ask("show", levels.tobytes())

    def confirm(self) -> None:
        self._require_open()
        self._ask("confirm")

    def _ask(self, action: str, data: bytes = b"", **request: Any) -> dict[str, Any]:
        """Send a request to the window, and raise DeviceError if the reply reports a fault."""
        reply = self._display.ask(action, data, **request)
        if fault := reply["fault"]:
            raise DeviceError(
                f"The window of [{self._role}] cannot be trusted: {fault}. Check the panel's "
                "cable, the display settings and the screen saver, then open the bench again."
            )
        return reply

    def _around_aperture(self) -> list[tuple[int, int]]:
        """Return the (start, stop) of the rows and of the columns that hold the aperture."""
        ends, radius = [], self._settings["aperture_radius"]
        for size, key in zip(self.shape, ("center_y", "center_x"), strict=True):
            middle = size / 2 if self._settings[key] is None else self._settings[key]
            first, last = np.clip([middle - radius, middle + radius], 0, size - 1)
            ends.append((int(first), int(last) + 1))
        return ends

    def _usual_packing(self) -> str:
        """Return the packing of grey levels into colours to use if the options give none."""
        panel = PANELS.get(self._settings["panel"])
        if packing := panel and panel.packing:
            return packing
        if self.bit_depth in (1, 8):
            return "grey"
        raise InputError(
            f"A video signal has 8 bits a colour, and the panel {self.bit_depth}. Set "
            f"{self._role}.options.packing to the way that its manual spreads them: "
            f"{listed(['santec', 'red-blue-low', 'red-blue-high', 'r7-0 g1-0'])} or the like."
        )

    def _layout(self, options: WindowOptions) -> tuple[list[int], list[int]]:
        """Return the screen's [width, height], and the [x, y] of the panel's first pixel."""
        size = [self.shape[1], self.shape[0]]
        signal, corner = options.signal or size, options.corner or [0, 0]
        if signal != size and options.corner is None:
            raise InputError(
                f"{self._role}.options.signal is not the panel's size. Add options.corner, "
                "the [x, y] in it of the panel's first pixel."
            )
        if any(np.add(corner, size) > signal):
            raise InputError(
                f"A panel of {size} at {corner} reaches past a signal of {signal}. "
                f"Correct {self._role}.options.signal and corner."
            )
        return signal, corner

    def _require_screen(self, screen: dict[str, Any], signal: list[int]) -> None:
        """Raise an error unless the screen has the signal's size and 8 bits for each colour."""
        # Under scaling, Qt rounds a screen's size to whole scaled pixels, so by up to half a pixel.
        if any(abs(np.divide(signal, screen["ratio"]) - screen["size"]) > 0.5001):
            raise InputError(
                f"The screen is {describe(screen)}, and the bench file says {signal[0]} x "
                f"{signal[1]}. Set it to the panel's own resolution and landscape, or correct "
                f"{self._role}.options.screen or {self._role}.panel. If the panel uses only a "
                "part of its signal, give options.signal and options.corner."
            )
        if screen["depth"] not in (24, 32):
            raise DeviceError(
                f"The screen {screen['name']!r} has {screen['depth']} bits a pixel, which would "
                "change the levels. Set it to 8 bits a colour."
            )


class Display:
    """The process that runs ``display.py`` and draws the SLM's window."""

    def __init__(self) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115  (closed with the process)
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("display.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=_environment(),
            # Ctrl-C and a notebook's interrupt are for the caller alone.
            start_new_session=os.name != "nt",
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        # On a thread, an exchange can time out, and Ctrl-C cannot leave it half done.
        self._pipe_thread = ThreadPoolExecutor(1)

    def screens(self) -> list[dict[str, Any]]:
        """Return the ``display.screen_record`` of each screen."""
        try:
            reply = self.ask("list", timeout=_STARTING)
        except DeviceError as error:
            raise MissingSDK(
                f"Qt cannot open a window: {self._logged_error() or error} Run this on the desktop "
                "that the panel is part of. On Linux, check DISPLAY and install the X11 "
                "libraries that scripts/test.py lists."
            ) from None
        if reply["platform"] in ("offscreen", "minimal", "vnc"):
            raise DeviceError(
                f"Qt draws on its {reply['platform']!r} platform, which reaches no panel. "
                "Unset QT_QPA_PLATFORM."
            )
        return list(reply["screens"])

    def ask(
        self, action: str, data: bytes = b"", timeout: float | None = None, **request: object
    ) -> dict[str, Any]:
        """Send a request, and return its reply. ``timeout`` is in seconds."""
        line = json.dumps({"do": action, "size": len(data), **request}).encode() + b"\n"
        try:
            exchange = self._pipe_thread.submit(self._exchange, line, data)
            return dict(json.loads(exchange.result(timeout or _ANSWERING)))
        except (OSError, ValueError) as error:
            self._process.kill()
            cause = "stopped answering" if isinstance(error, TimeoutError) else "was ended"
            raise DeviceError(
                f"The SLM's window {cause}. Open the bench again. {self._logged_error()}".rstrip()
            ) from None

    def close(self) -> None:
        """End the process, which closes the window."""
        self._process.kill()
        self._pipe_thread.shutdown()
        with suppress(OSError), self._log, self._process:
            pass

    def _exchange(self, line: bytes, data: bytes) -> bytes:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None
        assert replies is not None
        requests.write(line)
        requests.write(data)
        requests.flush()
        return bytes(replies.readline())

    def _logged_error(self) -> str:
        """Return the line of the process's error output that best explains a failure."""
        self._log.seek(0)
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        # Qt names its trouble first, and Python last.
        return lines[-1 if "Traceback" in lines[0] else 0].rstrip(". ") + "." if lines else ""


def _environment() -> dict[str, str]:
    """Return the environment for the window's process, with Qt's scaling switched off."""
    changed = {**os.environ, **_UNSCALED}
    # Importing OpenCV's full wheel points Qt at that wheel's own plugins, which are for Qt 5.
    if "cv2" in Path(changed.get("QT_QPA_PLATFORM_PLUGIN_PATH") or "").parts:
        changed["QT_QPA_PLATFORM_PLUGIN_PATH"] = None
    return {name: value for name, value in changed.items() if value is not None}
