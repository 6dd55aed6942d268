"""Taking a frame that is known to have been exposed after a given moment."""

from collections.abc import Callable
from contextlib import suppress

from hwtoolkit.drivers.interfaces import Camera, Frame
from hwtoolkit.errors import DeviceError
from hwtoolkit.optics.arrays import Integers

_TRIES = 3  # a camera drops a frame now and then; three failures in a row are a fault
_MOST_STALE = 32  # frames; twice the longest queue that drivers keep by default
_ROUNDING = 1e-9  # seconds, by which sums of times in floating point may differ


def grab_after(camera: Camera, moment: float) -> Integers:
    """Return the first frame whose exposure began after both ``moment`` and this call."""
    moment = _await(camera, moment)
    for _ in range(_MOST_STALE):
        if (frame := _grab(camera)).started >= moment - _ROUNDING:
            return checked_frame(camera, frame.pixels)
    raise DeviceError(
        f"The camera gave {_MOST_STALE} frames from before the pattern had settled. "
        "Use a software trigger or a shorter queue, and check the driver's time stamps."
    )


def grab_once(camera: Camera, moment: float, exposed: Callable[[], object]) -> Integers | None:
    """Try once for a frame after ``moment``, and call ``exposed`` as its read-out begins."""
    moment = _await(camera, moment)
    camera.on_exposed = exposed
    try:
        frame = camera.grab()
    except DeviceError:
        return None
    finally:
        camera.on_exposed = None
    return checked_frame(camera, frame.pixels) if frame.started >= moment - _ROUNDING else None


def _await(camera: Camera, moment: float) -> float:
    moment = max(moment, camera.clock.now())
    camera.clock.wait_until(moment + camera.latency)
    for _ in range(camera.discard):
        _grab(camera)
    return moment


def _grab(camera: Camera) -> Frame:
    for _ in range(_TRIES - 1):
        with suppress(DeviceError):
            return camera.grab()
    try:
        return camera.grab()
    except DeviceError as error:
        advice = "" if "Check" in str(error) else " Check its cable, power and trigger."
        raise DeviceError(f"The camera failed {_TRIES} times in a row: {error}{advice}") from error


def checked_frame(camera: Camera, pixels: Integers) -> Integers:
    """Return a frame's pixels, or raise if they are not what the camera declares."""
    if pixels.shape != camera.shape or pixels.dtype.kind not in "ui":
        raise DeviceError(
            f"The camera gave a {pixels.dtype} frame of shape {pixels.shape}, not whole counts "
            f"of shape {camera.shape}. Choose a monochrome pixel format, and check the region."
        )
    if pixels.max() >= 2**camera.bit_depth:
        raise DeviceError(
            f"The camera gave a count of {pixels.max()}, too large for {camera.bit_depth} bits. "
            "Its data may lie in the top bits: correct camera.bit_depth or the pixel format."
        )
    return pixels
