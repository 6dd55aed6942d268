"""The driver for ViALUX's DMDs, against a compiled stand-in that decodes the bytes by itself."""

import shutil

import numpy as np
import pytest
from emulators.dmd_bench import mirrors, on_pulse, open_alp

import hwtoolkit as hw
from hwtoolkit.drivers.contract import SequenceSLMContract
from hwtoolkit.drivers.slms import alp as driver
from hwtoolkit.drivers.slms import alp_library, alp_memory

DARK = np.zeros((768, 1024), np.uint8)


def noise(shape, count):
    return list(np.random.default_rng(0).integers(0, 2, (count, *shape), np.uint8))


def calls(alp):
    """The functions that were called since the last look."""
    names = alp.text("log_text").split()
    alp.library.clear_log()
    return names


def record(alp, shape=DARK.shape):
    shown = []
    on_pulse(alp, lambda: shown.append(mirrors(alp, shape)))
    return shown


class TestAlp(SequenceSLMContract):
    @pytest.fixture
    def open_device(self, alp):
        return open_alp

    @pytest.fixture
    def observe(self, alp):
        return lambda: mirrors(alp)

    @pytest.fixture
    def played(self, alp):
        shown = record(alp)
        return lambda: [shown.pop(0) for _ in range(len(shown))]


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        (
            2,
            {
                "panel": None,
                "modulation": "binary",
                "width": 1400,
                "height": 1050,
                "pitch": 13.7e-6,
            },
        ),
        (3, {"panel": "dlp9500"}),
        (
            7,
            {
                "panel": None,
                "modulation": "binary",
                "width": 1920,
                "height": 1200,
                "pitch": 10.8e-6,
            },
        ),
        (8, {"panel": "dlp9000"}),
        (12, {"panel": "dlp650lnir"}),
    ],
)
def test_every_size_of_dmd_gets_its_own_rows_over_several_transfers(alp, monkeypatch, kind, keys):
    alp.type = kind
    monkeypatch.setattr(alp_memory, "_TRANSFER", 600_000)
    with open_alp(keys) as slm:
        shown, sent = record(alp, slm.shape), noise(slm.shape, 3)
        slm.start(slm.upload(sent), 1e-4, range(3))
    assert np.array_equal(shown, sent)


@pytest.mark.parametrize(
    ("settle_time", "edge", "delay", "shortest"),
    [("20 us", "rising", 20, 44), ("70 us", "falling", 70, 80), (0, "rising", 10, 44)],
)
def test_the_cameras_edge_comes_after_the_mirrors_have_settled(
    alp, settle_time, edge, delay, shortest
):
    with open_alp({"settle_time": settle_time}, edge=edge) as slm:
        assert (slm.settle_time, slm.shortest_period) == (delay / 1e6, shortest / 1e6)
        slm.start(slm.upload([DARK]), 100.2e-6, range(1))
        assert (getattr(alp, f"{edge}_us"), alp.picture_us, alp.dark_phase) == (delay, 101, 0)
        slm.show(DARK)
        assert (getattr(alp, f"{edge}_us"), alp.endless, alp.dark_phase) == (delay, 1, 0)


def test_the_edge_follows_the_cameras(alp):
    keys = {"panel": "dlp7000", "driver": "alp", "settle_time": "20 us", "aperture_radius": 99}
    camera = {"driver": "basler", "aperture_radius": 16, "options": {"edge": "falling"}}
    with hw.open_device("slm", overrides={"slm": keys, "camera": camera}) as slm:
        slm.show(DARK)
    assert (alp.rising_us, alp.falling_us) == (0, 20)


def test_a_loop_makes_no_call_that_changes_nothing(alp):
    with open_alp() as slm:
        for _ in range(2):
            calls(alp)
            sequence = slm.upload([DARK] * 10)
            slm.start(sequence, 1e-4, range(10))
            slm.halt()
            slm.halt()
            slm.release(sequence)
        assert calls(alp) == ["SeqPut", "ProjStart", "DevHalt", "ProjInquire"]


def test_released_memory_serves_any_length_and_a_full_memory_says_so(alp):
    alp.memory = 11
    with open_alp() as slm:
        assert slm.capacity == 10
        for length in 1, 2, 3, 4, 5, 6, 10:
            slm.release(slm.upload([DARK] * length))
        slm.upload([DARK] * 7)
        with pytest.raises(hw.DeviceError, match=r"memory is full\. Release a sequence"):
            slm.upload([DARK] * 4)
        with pytest.raises(hw.DeviceError, match="full with 10 patterns"):
            slm.upload([DARK] * 11)
        slm.show(DARK)


@pytest.mark.parametrize("bad", [DARK + 2, DARK[1:], DARK.astype(float)])
def test_a_bad_pattern_is_refused_and_costs_no_memory(alp, bad):
    alp.memory = 3
    with open_alp() as slm:
        with pytest.raises(hw.InputError, match="only 0 and 1"):
            slm.upload([DARK, bad])
        sequence = slm.upload([DARK, DARK])
        for part in range(0), range(3), range(-1, 1), range(0, 2, 2):
            with pytest.raises(hw.InputError, match="no part of a sequence of 2"):
                slm.start(sequence, 1e-4, part)
        for period in 11, np.nan:
            with pytest.raises(hw.DeviceError, match=r"from 4\.4e-05 to 10 s"):
                slm.start(sequence, period, range(2))


def test_a_halt_waits_for_the_controller_but_not_for_ever(alp, monkeypatch):
    with open_alp() as slm:
        alp.slow_halt = 3
        slm.show(DARK)
        slm.halt()
        assert not alp.endless
        slm.show(DARK)
        alp.slow_halt = -1
        monkeypatch.setattr(driver, "_HALTING", 0.01)
        with pytest.raises(hw.DeviceError, match="did not stop playing"):
            slm.halt()
        alp.slow_halt = 0


def test_a_dmd_that_stops_or_is_unplugged_is_noticed_and_released(alp):
    with open_alp() as slm:
        slm.show(DARK)
        alp.library.lose_power()
        with pytest.raises(hw.DeviceError, match="stopped showing"):
            slm.confirm()
        alp.unplugged = 1
        with pytest.raises(hw.DeviceError, match=r"unplugged\. Plug it in"):
            slm.upload([DARK])


def test_every_error_code_has_words_of_its_own_and_a_remedy(alp):
    messages = set()
    with open_alp() as slm:
        for code in (codes := [*range(1001, 1015), *range(1018, 1022), 1999]):
            alp.fails_with = code
            with pytest.raises(hw.DeviceError, match=rf"error {code}: [^.]+\. [A-Z]") as caught:
                slm.show(DARK)
            messages.add(str(caught.value).partition(": ")[2])
        alp.fails_with = 0
    assert len(messages) == len(codes)


@pytest.mark.parametrize(
    ("state", "keys", "options", "words"),
    [
        ({"controllers": 0}, {}, {}, "No ViALUX controller was found"),
        ({"controllers": 2}, {}, {}, 'more than one .* "7001", "7002"'),
        ({}, {}, {"serial": 7002}, "no ViALUX controller '7002'.*\"7001\""),
        ({}, {}, {"serial": "V-7001"}, "serial number in digits"),
        ({}, {}, {"sdk_path": "absent"}, "is not at .*absent.* options.sdk_path"),
        ({"type": 255}, {"panel": "dlp9500"}, {}, "has no DMD attached"),
        ({"type": 3}, {}, {}, "takes 1920 x 1080 pixels"),
        ({"type": 10}, {"panel": "dlp9500"}, {}, "pitch of 7.56 um"),
        ({}, {"panel": "holoeye-pluto"}, {}, "binary panel has one bit"),
        ({}, {"panel": "holoeye-pluto", "modulation": "phase"}, {}, 'slm.modulation = "binary"'),
        ({}, {"settle_time": 6}, {}, "settle_time of 6 s is too long"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_controllers_free(alp, state, keys, options, words):
    for name, value in state.items():
        setattr(alp, name, value)
    with pytest.raises(hw.HwtoolkitError, match=words):
        open_alp(keys, **options)


def test_controllers_are_listed_and_chosen_by_serial_number(alp):
    alp.controllers = 2
    first, second = driver.AlpDMD.attached(False)
    assert first.description == "ViALUX 7001 with 1024 x 768 mirrors"
    with open_alp(**second.options) as slm:
        assert (slm.identity, alp.opened) == ("ViALUX 7002", 1)
        with pytest.raises(hw.DeviceError, match="in use"):
            open_alp(**second.options)


def test_the_library_is_found_through_the_registry_and_two_need_a_choice(
    alp, monkeypatch, tmp_path
):
    (folder := tmp_path / "ALP-4.2 API" / "x64").mkdir(parents=True)
    shutil.copy(alp.folder / "alp4395.dll", folder / "alpV42.dll")
    monkeypatch.setattr(alp_library, "_registry_path", lambda key: tmp_path)
    with pytest.raises(hw.DeviceError, match=r"several ALP libraries: .*alpV42\.dll, .*alp4395"):
        open_alp()
    open_alp(sdk_path=str(alp.folder)).close()
