"""Packed pixel formats, against the standards' layouts and the decoders of pylon and harvesters."""

from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

import hwtoolkit as hw
from hwtoolkit.drivers.cameras import basler, gentl
from hwtoolkit.drivers.cameras.packed import unpack

PYLONS = ["Mono10p", "Mono12p", "Mono10Packed", "Mono12Packed"]
NOISE = np.random.default_rng(0).integers(0, 256, 1_000_000, np.uint8).tobytes()


def pylon_image(name, shape, padding=0):
    """NOISE as an image of pylon, whose ImageFormatConverter decodes it."""
    pylon = pytest.importorskip("pypylon.pylon")
    image, kind = pylon.PylonImage(), getattr(pylon, f"PixelType_{name.replace('P', 'p')}")
    image.AttachBytesObject(NOISE, kind, shape[1], shape[0], padding)
    return image


@pytest.mark.parametrize(
    ("name", "data", "counts"),
    [
        ("Mono12p", "21 43 65", [0x321, 0x654]),
        ("Mono12Packed", "21 43 65", [0x213, 0x654]),
        ("Mono10Packed", "80 21 40", [0x201, 0x102]),
        ("Mono10p", "ff 03 10 00 80", [0x3FF, 0, 1, 0x200]),
        ("Mono14p", "01 c0 ff 0f 00 02 80", [1, 0x3FFF, 0x2000, 0x2000]),
    ],
)
def test_each_bit_lies_where_its_standard_puts_it(name, data, counts):
    assert unpack(bytes.fromhex(data), name, (1, len(counts))).tolist() == [counts]


@pytest.mark.parametrize("name", PYLONS)
@pytest.mark.parametrize("padding", [0, 1, 4])
def test_every_width_and_padding_decodes_as_in_pylon(name, padding):
    for shape in [(rows, columns) for rows in (1, 5) for columns in (13, 14, 15, 16)]:
        image = pylon_image(name, shape, padding)
        exact = NOISE[: image.GetImageSize()]
        assert np.array_equal(unpack(exact, name, shape, padding), image.GetArray())


@pytest.mark.parametrize("name", PYLONS)
def test_whole_rows_decode_as_in_harvesters(name):
    theirs = pytest.importorskip("harvesters.util.pfnc").Dictionary.get_proxy(name)
    expected = theirs.expand(np.frombuffer(NOISE[:120], np.uint8)).reshape(4, -1)
    assert np.array_equal(unpack(NOISE[:120], name, expected.shape), expected)


def test_a_frame_that_is_cut_short_is_an_error():
    with pytest.raises(hw.DeviceError, match="needs 48 bytes, and the camera gave 47"):
        unpack(NOISE[:47], "Mono12p", (4, 8))


def offer(monkeypatch, features, formats):
    """Make an emulator offer other pixel formats. Gives the list of those that were chosen."""
    chosen, get, put = [formats[0]], features.get, features.set

    def get_format(self, name, attribute="value"):
        if name != "PixelFormat":
            return get(self, name, attribute)
        return formats if attribute == "symbolics" else chosen[-1]

    def set_format(self, name, value):
        return chosen.append(value) if name == "PixelFormat" else put(self, name, value)

    monkeypatch.setattr(features, "get", get_format)
    monkeypatch.setattr(features, "set", set_format)
    return chosen


@pytest.mark.parametrize("name", PYLONS)
def test_a_basler_frame_is_decoded_once(open_basler, monkeypatch, name):
    class Result(nullcontext):
        IsValid = GrabSucceeded = staticmethod(lambda: True)
        Array = pylon_image(name, (48, 64)).GetArray()

    chosen = offer(monkeypatch, basler._PylonFeatures, ["Mono8", name, "Mono16"])
    with open_basler({"bit_depth": int(name[4:6]), "width": 61}) as camera:
        assert (chosen[-1], camera._camera.Width.Value) == (name, 64)
        monkeypatch.setattr(type(camera._camera), "RetrieveResult", lambda *_: Result())
        assert np.array_equal(camera.grab().pixels, unpack(NOISE, name, (48, 64))[:, :61])


def test_an_unpacked_format_is_preferred(open_basler, monkeypatch):
    chosen = offer(monkeypatch, basler._PylonFeatures, ["Mono12p", "Mono12"])
    open_basler().close()
    assert chosen[-1] == "Mono12"


@pytest.mark.parametrize(
    ("name", "padding", "in_parts"),
    [("Mono10p", 0, False), ("Mono12p", 4, False), ("Mono12Packed", 2, True)],
)
def test_a_gentl_frame_is_decoded_and_its_buffer_given_back(
    open_viky, monkeypatch, name, padding, in_parts
):
    """Viky's real buffers, made to hold a packed image after a header of 8 bytes."""
    from genicam.gentl import NotImplementedException

    class Buffer:
        raw_buffer, image_offset, padding_x = bytes(8) + NOISE, 8, padding
        timestamp_ns = frame_id = 1
        parent = SimpleNamespace(queue_buffer=lambda buffer: returned.append(buffer.real))

        def __init__(self, real):
            self.real, self.height, self.width = real, real.height, real.width

        @property
        def parts(self):
            if not in_parts:
                raise NotImplementedException("This producer has no parts.")
            size = {"height": self.height, "width": self.width}
            return [SimpleNamespace(data_offset=8, x_padding=padding, **size)]

    returned, sensor = [], pylon_image(name, (800, 800), padding).GetArray()
    offer(monkeypatch, gentl._GenApiFeatures, ["Mono8", name])
    keys = {"bit_depth": int(name[4:6]), "left": 1, "top": 0}
    with open_viky(keys) as camera:
        fetch = camera._stream.try_fetch
        monkeypatch.setattr(camera._stream, "try_fetch", lambda **how: Buffer(fetch(**how)))
        assert np.array_equal(camera.grab().pixels, sensor[:200, 1:321])
    assert len(returned) == 1
