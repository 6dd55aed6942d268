"""The sizes of common SLM panels, under the names that the bench key ``panel`` takes."""

from typing import NamedTuple


class Panel(NamedTuple):
    """The size in pixels, the pixel pitch in metres and the bit depth of one model of SLM.

    ``packing`` names how the video colours carry a grey level, if that is known not to be plain
    grey.
    """

    width: int
    height: int
    pitch: float
    bit_depth: int = 8
    packing: str | None = None


# Pixels, metres and bits. The figures here come from labs' code, and not from data sheets.
_SANTEC = Panel(1920, 1200, 8e-6, 10, "santec")
# Each entry has the width and height in pixels, the pitch in metres, and any bit depth but 8.
# A DMD has one bit, and the name of Texas Instruments' chip.
PANELS = {
    "dlp6500": Panel(1920, 1080, 7.56e-6, 1),
    "dlp650lnir": Panel(1280, 800, 10.8e-6, 1),
    "dlp7000": Panel(1024, 768, 13.68e-6, 1),
    "dlp9000": Panel(2560, 1600, 7.56e-6, 1),
    "dlp9500": Panel(1920, 1080, 10.8e-6, 1),
    "exulus-hd2": Panel(1920, 1200, 8e-6),
    "hamamatsu-x13138": Panel(1272, 1024, 12.5e-6),
    "hamamatsu-x15213": Panel(1272, 1024, 12.5e-6),
    "holoeye-gaea": Panel(4160, 2464, 3.74e-6),
    "holoeye-gaea-uhd": Panel(3840, 2160, 3.74e-6),
    "holoeye-pluto": Panel(1920, 1080, 8e-6),
    "meadowlark-1024": Panel(1024, 1024, 17e-6),
    "meadowlark-1920x1152": Panel(1920, 1152, 9.2e-6),
    "meadowlark-1920x1200": Panel(1920, 1200, 8e-6),
    "meadowlark-1920x1200-10bit": Panel(1920, 1200, 8e-6, 10),
    "santec-slm-200": _SANTEC,
    "santec-slm-210": _SANTEC,
    "santec-slm-300": _SANTEC,
}
# The keys of a bench file that a panel's name stands for.
PANEL_KEYS = ("width", "height", "pitch", "bit_depth")
# The drivers whose panels are no liquid crystal on a video link, and the defaults that suit them.
# A DMD's mirrors land within about 20 µs of their controller's command.
DRIVER_DEFAULTS = {"alp": {"modulation": "binary", "latency": 0.0, "settle_time": 20e-6}}
