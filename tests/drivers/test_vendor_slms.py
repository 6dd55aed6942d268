"""Santec's and Hamamatsu's drivers against compiled stand-ins, and Holoeye's against Python's."""

import os
import sys

import numpy as np
import pytest
from emulators.compiled import StandIn
from emulators.holoeye_sdk import Panel
from small_bench import keys_for, open_one

import hwtoolkit as hw
from hwtoolkit.drivers.contract import SLMContract
from hwtoolkit.drivers.slms.hamamatsu import HamamatsuSLM
from hwtoolkit.drivers.slms.holoeye import HoloeyeSLM
from hwtoolkit.drivers.slms.santec import SantecSLM

QUICK = {"latency": 0, "settle_time": 0}


@pytest.fixture(scope="module")
def libraries(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdk")
    return StandIn("santec.c", folder / "SLMFunc.dll"), StandIn(
        "hamamatsu.c", folder / "hpkSLMdaLV.dll"
    )


@pytest.fixture
def santec(libraries, monkeypatch):
    monkeypatch.setenv("PATH", str(libraries[0].folder), os.pathsep)
    yield libraries[0].reset()
    assert (libraries[0].usb_open, libraries[0].window_open, libraries[0].damaged) == (0, 0, 0)


@pytest.fixture
def hamamatsu(libraries, monkeypatch):
    monkeypatch.setenv("PATH", str(libraries[1].folder), os.pathsep)
    yield libraries[1].reset()
    assert (libraries[1].opened, libraries[1].damaged) == (0, 0)


def open_santec(keys=None, **options):
    return open_one("slm", "santec", {"panel": "santec-slm-200"} | QUICK | (keys or {}), **options)


def open_hamamatsu(**options):
    return open_one("slm", "hamamatsu", {"panel": "hamamatsu-x15213"} | QUICK, **options)


def ramp(slm):
    return np.indices(slm.shape)[1] % 256


class TestSantec(SLMContract):
    @pytest.fixture(params=["video", "usb"])
    def open_device(self, santec, request):
        return lambda: open_santec(link=request.param)

    @pytest.fixture
    def observe(self, santec):
        return lambda: santec.array("shown", (1200, 1920), np.uint16)

    def test_a_status_is_put_into_words_and_the_next_pattern_works(self, open_device, santec):
        with open_device() as slm:
            santec.writes_left = 0
            with pytest.raises(hw.DeviceError, match=r"window failed|USB driver failed"):
                slm.show(ramp(slm))
            santec.writes_left = 1
            slm.show(ramp(slm))


def test_santec_waits_while_busy_and_leaves_memory_mode(santec):
    santec.busy, santec.mode = 2, 0
    with open_santec(rate_120=True) as slm:
        slm.show(ramp(slm))
        assert (slm.identity, slm.warnings) == ("Santec 8001 2018021001", ())
        assert (santec.mode, santec.flags_seen) == (1, 0x20000000)


def test_santec_never_draws_on_a_plain_monitor(santec):
    assert [one.options for one in SantecSLM.attached(False)] == [{"serial": "2018021001"}]
    with open_santec(serial=2018021001) as slm:
        santec.present = 0
        with pytest.raises(hw.DeviceError, match="vanished"):
            slm.confirm()
    with pytest.raises(hw.DeviceError, match="No Santec display was found"):
        open_santec()


@pytest.mark.parametrize(("bits", "words"), [(2, "did not start"), (4, "no video"), (8, "70 °C")])
def test_santecs_alarms_stop_it_opening(santec, bits, words):
    santec.alarms = bits
    with pytest.raises(hw.DeviceError, match=words):
        open_santec()


def test_santec_set_to_another_wavelength_is_a_warning_until_the_file_says_so(santec):
    santec.nanometres = 1064
    with open_santec() as slm:
        assert 'slm.stroke = "2 pi" and response_wavelength = "1064 nm"' in slm.warnings[0]
    with open_santec({"stroke": "2 pi", "response_wavelength": "1064 nm"}) as slm:
        assert not slm.warnings


class TestHamamatsu(SLMContract):
    @pytest.fixture
    def open_device(self, hamamatsu):
        return open_hamamatsu

    @pytest.fixture
    def observe(self, hamamatsu):
        return lambda: hamamatsu.array("shown", (1024, 1272))


def test_hamamatsu_in_dvi_mode_is_refused_and_not_rebooted(hamamatsu):
    hamamatsu.mode = 0
    with pytest.raises(hw.InputError, match="DVI mode"):
        open_hamamatsu()


def test_hamamatsu_must_show_what_it_was_sent(hamamatsu):
    hamamatsu.frozen = 1
    with open_hamamatsu() as slm:
        slm.show(np.zeros(slm.shape, int))
        with pytest.raises(hw.DeviceError, match="does not show the pattern"):
            slm.show(ramp(slm))
    hamamatsu.frozen = 0
    with open_hamamatsu(read_back=True) as slm:
        slm.show(ramp(slm))
        hamamatsu.frozen = 1
        with pytest.raises(hw.DeviceError, match="does not show the pattern"):
            slm.show(255 - ramp(slm))
        hamamatsu.writes_left = 0
        with pytest.raises(hw.DeviceError, match="Write_FMemArray gave 0"):
            slm.show(ramp(slm))


def test_hamamatsu_heads_are_chosen_by_serial_number(hamamatsu):
    hamamatsu.heads = 0
    with pytest.raises(hw.DeviceError, match="No Hamamatsu head"):
        open_hamamatsu()
    hamamatsu.heads = 2
    first, second = (one.options for one in HamamatsuSLM.attached(False))
    with pytest.raises(hw.InputError, match='"LSH0805545", "LSH0805546"'):
        open_hamamatsu()
    panel = {"panel": "hamamatsu-x15213"}
    keys = keys_for("slm", "hamamatsu", panel, **second)
    with hw.open_bench(
        overrides=keys | keys_for("screen_slm", "hamamatsu", panel, **first)
    ) as bench:
        bench.slm.show(np.full(bench.slm.shape, 7))
    assert hamamatsu.array("shown", (2, 1024 * 1272)).mean(axis=1).tolist() == [0, 7]


@pytest.fixture
def holoeye(monkeypatch, tmp_path):
    panel = Panel()
    monkeypatch.setattr(sys, "path", sys.path.copy())
    for name, module in panel.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    for variable in "HEDS_3_2_PYTHON_MODULES", "HEDS_4_0_PYTHON", "HEDS_4_1_PYTHON":
        (tmp_path / variable / "api" / "python").mkdir(parents=True)
        monkeypatch.setenv(variable, str(tmp_path / variable))
    yield panel
    assert (panel.open_windows, panel.handles) == (0, 0)


def open_holoeye(**options):
    return open_one("slm", "holoeye", {"panel": "holoeye-pluto"} | QUICK, **options)


class TestHoloeye(SLMContract):
    @pytest.fixture(params=["4.1", "3.2"])
    def open_device(self, holoeye, request):
        return lambda: open_holoeye(version=request.param)

    @pytest.fixture
    def observe(self, holoeye):
        return lambda: holoeye.shown

    def test_error_codes_are_put_into_words(self, open_device, holoeye):
        with open_device() as slm, pytest.raises(hw.DeviceError, match="says: error 9"):  # noqa: PT012
            holoeye.failing = True
            slm.show(ramp(slm))
        holoeye.present = False
        with pytest.raises(hw.DeviceError, match="video cable"):
            open_device()

    def test_a_monitor_of_the_panels_size_is_told_by_its_pitch(self, open_device, holoeye):
        holoeye.pitch = 276.0
        with pytest.raises(hw.InputError, match="pitch of 276 um"):
            open_device()


def test_holoeyes_newest_sdk_is_used_and_opens_no_dialog(holoeye, tmp_path):
    assert [one.options["version"] for one in HoloeyeSLM.attached(False)] == ["4.1", "4.0", "3.2"]
    with open_holoeye(select="name:pluto"):
        assert (holoeye.version, holoeye.preselect) == ((4, 1), "-slm name:pluto -nogui")
        assert str(tmp_path / "HEDS_4_1_PYTHON" / "api" / "python") in sys.path
    with pytest.raises(hw.DeviceError, match=r"SDK 4\.7 was not found\. Get the SLM Display SDK"):
        open_holoeye(version="4.7")


@pytest.mark.parametrize(
    "driver", ["hamamatsu", "holoeye", "meadowlark-hdmi", "meadowlark-pcie", "santec"]
)
def test_a_liquid_crystals_driver_refuses_a_binary_panel(driver):
    with pytest.raises(hw.InputError, match=r"liquid-crystal panels.* slm\.modulation"):
        open_one("slm", driver, {"modulation": "binary"})
