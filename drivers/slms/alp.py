"""The driver for DMDs on ViALUX's ALP-4 controllers.

The controller's synch pulse starts with each picture, and its "synch delay" can only make the pulse
earlier still. So the driver makes the pulse last the settling time and inverts it: the pulse's end
is then the edge that triggers the camera.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Literal

from pydantic import Field

from hwtoolkit.drivers.base import MissingSDK
from hwtoolkit.drivers.interfaces import Pixels
from hwtoolkit.drivers.options import Name, Options
from hwtoolkit.drivers.registry import Attached, DeviceConfig
from hwtoolkit.drivers.sequences import SequenceSLM
from hwtoolkit.drivers.slms.alp_library import (
    NOT_ONLINE,
    NOT_READY,
    AlpError,
    AlpLibrary,
    installed_libraries,
)
from hwtoolkit.drivers.slms.alp_memory import PictureMemory, Stored
from hwtoolkit.drivers.slms.base import PanelDriver
from hwtoolkit.errors import DeviceError, HwtoolkitError, InputError

# These codes have their names from alp.h.
_DEVICE_NUMBER, _AVAIL_MEMORY, _DMDTYPE, _HEIGHT, _WIDTH = 2000, 2003, 2021, 2057, 2058
_SYNCH_POLARITY, _LEVEL_HIGH, _LEVEL_LOW = 2004, 2006, 2007  # from alp.h
_MIN_PICTURE_TIME, _MAX_PICTURE_TIME = 2211, 2213  # from alp.h
_PROJ_MODE, _MASTER, _PROJ_STATE, _PROJ_IDLE = 2300, 2301, 2400, 1201  # from alp.h
# With these types of DMD in alp.h, the library acts as if a 1080p DMD worked.
_NO_DMD = {
    254: "needs a firmware update for its DMD. Ask ViALUX.",
    255: "has no DMD attached. Switch it off, and check the DMD's flat cables.",
}
# The mirrors' pitch in micrometres, with the types of DMD in alp.h that have it.
_PITCHES = {13.68: (1, 2, 4), 10.8: (3, 5, 6, 7, 12), 7.56: (8, 9, 10, 11)}
# The microseconds that the synch line stays at each level, at the least. Mirrors take about this
# long to land, and a camera's input may miss a shorter pulse.
_SHORTEST_LEVEL = 10
# The microseconds between the pulses of a single pattern. A single frame waits for the next pulse,
# but each repeat also shakes the mirrors for some microseconds.
_REPEAT = 2000
_HALTING = 2.0  # seconds; a halt takes a USB exchange, so only a hung controller uses this up


class AlpOptions(Options):
    sdk_path: str | None = Field(
        None, description="ViALUX's 64-bit ALP library, or the folder that holds it"
    )
    serial: Name | None = Field(
        None,
        pattern=r"^[1-9]\d{0,8}$",
        description="the controller's serial number in digits, which 'hwtoolkit devices' lists",
    )
    edge: Literal["rising", "falling"] | None = Field(
        None,
        description='the edge of the synch output that marks a settled pattern: "rising" or '
        '"falling"; the camera\'s options.edge if left out',
    )


class AlpDMD(PanelDriver, SequenceSLM):
    """A DMD on a ViALUX controller, which plays sequences and sends a pulse for each pattern."""

    _shows_binary = True
    _least, _most = 0, 10_000_000  # microseconds of a picture, until the controller tells its own

    @property
    def settle_time(self) -> float:
        """The seconds from a pattern to its trigger edge. A calibration may set another time."""
        return self._pulse / 1e6

    @settle_time.setter
    def settle_time(self, seconds: float) -> None:
        pulse = max(_microseconds(seconds), _SHORTEST_LEVEL)
        if 2 * pulse > self._most:
            raise InputError(
                f"A settle_time of {seconds:g} s is too long for a ViALUX controller. Mirrors "
                'settle in microseconds, so give about "20 us".'
            )
        self._pulse = pulse
        self._picture_times = range(max(self._least, pulse + _SHORTEST_LEVEL), self._most + 1)
        self.shortest_period = self._picture_times[0] / 1e6

    @staticmethod
    def attached(network: bool) -> list[Attached]:
        """List the controllers that no program has open, through each installed library."""
        found = []
        for path in installed_libraries():
            try:
                library = AlpLibrary(path)
                with _free_controllers(library) as controllers:
                    found += [
                        Attached(
                            f"ViALUX {serial} {_describe(library, device)}",
                            {"sdk_path": str(path), "serial": serial},
                        )
                        for serial, device in controllers.items()
                    ]
            except HwtoolkitError as error:
                found.append(Attached(str(error)))
        return found

    def _open(self, config: DeviceConfig) -> None:
        options = AlpOptions.of(config)
        if self.bit_depth != 1:
            raise InputError(
                f'The driver "alp" is for DMDs, whose mirrors are on or off. Set '
                f'{self._role}.modulation = "binary" and {self._role}.bit_depth = 1.'
            )
        path, *others = installed_libraries(options.sdk_path)
        if others:
            raise MissingSDK(
                f"There are several ALP libraries: {', '.join(map(str, [path, *others]))}. Give "
                f"your controller's as {self._role}.options.sdk_path. 'hwtoolkit devices' tells it."
            )
        self._library = library = AlpLibrary(path)
        self._device = device = self._allocate(options.serial)
        self._at_close(library.call, "DevFree", device)
        self._memory = PictureMemory(library, device, self.shape)
        self._at_close(self._memory.close)
        self._at_close(self._stop_playing)
        self._playing: Stored | None = None
        self._sequences: dict[int, Stored] = {}
        self._numbers = itertools.count()
        self.identity = f"ViALUX {library.ask('DevInquire', device, _DEVICE_NUMBER)}"
        self._require_dmd()

        camera_edge = config.bench.get("camera", {}).get("options", {}).get("edge")
        falling = str(options.edge or camera_edge).lower() == "falling"
        library.call("ProjControl", device, _PROJ_MODE, _MASTER)
        library.call("DevControl", device, _SYNCH_POLARITY, _LEVEL_HIGH if falling else _LEVEL_LOW)
        self._single = self._memory.allocate(1)
        self._read_time_limits()
        self.capacity = library.ask("DevInquire", device, _AVAIL_MEMORY)

    def upload(self, patterns: Sequence[Pixels]) -> int:
        self._require_open()
        if not len(patterns):
            raise InputError("The sequence is empty. Upload at least one pattern.")
        if len(patterns) > self.capacity:
            raise DeviceError(
                f"The memory of {self.identity} is full with {self.capacity} patterns, and the "
                f"sequence has {len(patterns)}. Upload it in parts."
            )
        stored = self._memory.allocate(len(patterns))
        try:
            self._memory.fill(stored, patterns)
        except BaseException:
            with suppress(AlpError):
                self._memory.release(stored)
            raise
        self._sequences[number := next(self._numbers)] = stored
        return number

    def start(self, sequence: int, period: float, part: range) -> float:
        stored = self._stored(sequence)
        if part.step != 1 or not 0 <= part.start < part.stop <= stored.length:
            raise InputError(
                f"{part} is no part of a sequence of {stored.length} patterns. Give a range within "
                "it, in steps of 1."
            )
        if not (math.isfinite(period) and _microseconds(period) in self._picture_times):
            raise DeviceError(
                f"{self.identity} cannot play a pattern every {period:.3g} s. Keep the period, "
                f"which includes the exposure, from {self.shortest_period:.3g} to "
                f"{self._picture_times[-1] / 1e6:.3g} s."
            )
        self.halt()  # otherwise the controller would queue the sequence
        self._memory.select(stored, part)
        self._memory.set_timing(stored, _microseconds(period), self._pulse)
        self._play("ProjStart", stored)
        return self.clock.now() + self.latency

    def halt(self) -> None:
        self._require_open()
        if self._playing is not None:
            self._stop_playing()

    def release(self, sequence: int) -> None:
        stored = self._stored(sequence)
        if stored is self._playing:  # the library may keep it locked even after its last picture
            self.halt()
        del self._sequences[sequence]
        self._memory.release(stored)

    def confirm(self) -> None:
        self._require_open()
        if self._playing is self._single and self._is_idle():
            raise DeviceError(
                f"{self.identity} stopped showing its pattern. Check its power and USB cable, and "
                "open the bench again."
            )

    def _send(self, levels: Pixels) -> None:
        self.halt()
        self._memory.fill(self._single, [levels])
        self._memory.set_timing(self._single, max(_REPEAT, 2 * self._pulse), self._pulse)
        self._play("ProjStartCont", self._single)

    def _allocate(self, serial: str | None) -> int:
        """Open the controller with this serial number, or else the only free controller."""
        if serial is not None:
            try:
                return self._library.ask("DevAlloc", int(serial), 0)
            except AlpError as error:
                if error.code != NOT_ONLINE:
                    raise
        with _free_controllers(self._library) as controllers:
            serials = {one: one for one in controllers}
            return controllers.pop(self._choose("ViALUX controller", serials, "serial", serial))

    def _require_dmd(self) -> None:
        """Raise an error unless a DMD is attached that has the bench file's size and pitch."""
        kind, width, height = (
            self._library.ask("DevInquire", self._device, what)
            for what in (_DMDTYPE, _WIDTH, _HEIGHT)
        )
        if kind in _NO_DMD:
            raise DeviceError(f"{self.identity} {_NO_DMD[kind]}")
        self._require_panel(width, height, 1)
        given = self._settings["pitch"] * 1e6
        for pitch, kinds in _PITCHES.items():
            # Data sheets round the pitch by up to 1 %, and the types differ by over 20 %.
            if kind in kinds and not math.isclose(given, pitch, rel_tol=0.02):
                raise InputError(
                    f"The mirrors of {self.identity} have a pitch of {pitch} um, and the bench "
                    f"file says {given:.4g} um. Correct {self._role}.panel or {self._role}.pitch."
                )

    def _read_time_limits(self) -> None:
        """Ask for the range of picture times, and fit the settling time to it."""
        # The limits depend on the mode without a dark phase, which only a timing brings into force.
        self._memory.set_timing(self._single, _REPEAT, _SHORTEST_LEVEL)
        self._least, self._most = (
            self._library.ask("SeqInquire", self._device, self._single.number, what)
            for what in (_MIN_PICTURE_TIME, _MAX_PICTURE_TIME)
        )
        self.settle_time = self.settle_time

    def _stored(self, sequence: int) -> Stored:
        self._require_open()
        if sequence not in self._sequences:
            raise DeviceError(f"{self.identity} holds no sequence {sequence}. Upload it first.")
        return self._sequences[sequence]

    def _play(self, function: str, stored: Stored) -> None:
        self._playing = stored  # set first, so that a halt follows even an interrupted call
        self._library.call(function, self._device, stored.number)

    def _stop_playing(self) -> None:
        """Stop at once. AlpProjHalt would play to the end, and AlpProjWait has no time limit."""
        self._library.call("DevHalt", self._device)
        deadline = self.clock.now() + _HALTING
        while not self._is_idle():
            if self.clock.now() > deadline:
                raise DeviceError(
                    f"{self.identity} did not stop playing. Switch it off and on, and open the "
                    "bench again."
                )
        self._playing = None

    def _is_idle(self) -> bool:
        return self._library.ask("ProjInquire", self._device, _PROJ_STATE) == _PROJ_IDLE


def _microseconds(seconds: float) -> int:
    """Round a time up to whole microseconds, but not for the error of a floating-point number."""
    return math.ceil(round(seconds * 1e6, 3))


@contextmanager
def _free_controllers(library: AlpLibrary) -> Iterator[dict[str, int]]:
    """Open every free controller, since the library has no list, and yield them by serial number.

    A controller that the caller takes out of the dictionary stays open.
    """
    controllers: dict[str, int] = {}
    try:
        while True:
            try:
                controllers[""] = device = library.ask("DevAlloc", 0, 0)
            except AlpError as error:
                if error.code in (NOT_ONLINE, NOT_READY):
                    break
                raise
            serial = library.ask("DevInquire", device, _DEVICE_NUMBER)
            controllers[str(serial)] = controllers.pop("")
        yield controllers
    finally:
        for device in controllers.values():
            with suppress(AlpError):
                library.call("DevFree", device)


def _describe(library: AlpLibrary, device: int) -> str:
    """Return words for the DMD of an open controller."""
    kind, width, height = (
        library.ask("DevInquire", device, n) for n in (_DMDTYPE, _WIDTH, _HEIGHT)
    )
    return _NO_DMD.get(kind, f"with {width} x {height} mirrors")
