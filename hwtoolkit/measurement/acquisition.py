"""The one place that waits: a frame is known to have been exposed after the SLM settled."""

from hwtoolkit.drivers.interfaces import Camera
from hwtoolkit.errors import DeviceError
from hwtoolkit.optics.arrays import Integers

_TRIES = 3
_MOST_STALE = 32
_ROUNDING = 1e-9  # seconds


def grab_after(camera: Camera, moment: float) -> Integers:
    """The first frame whose exposure began after both ``moment`` and this call."""
    moment = max(moment, camera.clock.now())
    camera.clock.wait_until(moment + camera.latency)
    failures = 0
    for _ in range(_MOST_STALE):
        try:
            frame = camera.grab()
        except DeviceError as error:
            failures += 1
            if failures == _TRIES:
                raise DeviceError(
                    f"The camera failed {_TRIES} times in a row: {error} "
                    "Check its cable, power and trigger."
                ) from error
            continue
        if frame.started >= moment - _ROUNDING:
            return _checked(camera, frame.pixels)
    raise DeviceError(
        f"The camera gave {_MOST_STALE} frames from before the pattern had settled. "
        "Use a software trigger or a shorter queue, and check the driver's time stamps."
    )


def _checked(camera: Camera, pixels: Integers) -> Integers:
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
