import pytest
from small_bench import DATA

import hwtoolkit as hw

BINARY = {"slm.modulation": "binary"}


@pytest.mark.parametrize("keys", [BINARY, BINARY | {"slm.bit_depth": 1}, {"slm.panel": "dlp7000"}])
def test_one_key_makes_any_bench_binary_and_survives_a_file(keys, tmp_path):
    full = hw.write_bench_file(tmp_path / "phase.toml", hw.load_settings("sim-lab"))
    for bench in "sim-lab", full:
        slm = (settings := hw.load_settings(bench, keys)).slm
        assert (settings.version, slm.bit_depth, slm.encoding) == (2, 1, "lee")
        assert (slm.carrier_x, slm.carrier_y, slm.iris) == (0.13, 0.1005, 0.04)
        file = hw.write_bench_file(tmp_path / "binary.toml", settings, overwrite=True)
        assert hw.load_settings(file) == settings == hw.load_settings(settings)
        assert "level_2pi" not in file.read_text("utf-8")


def test_the_way_back_gives_a_bench_of_version_1():
    back = hw.load_settings(hw.load_settings("sim-lab", BINARY), {"slm.modulation": "phase"})
    assert back == hw.load_settings("sim-lab")
    assert "modulation" not in back.model_dump()["slm"]


def test_another_modulation_keeps_a_carrier_that_the_user_chose():
    phase = hw.load_settings("sim-ideal", {"slm.carrier_x": 0.2, "slm.level_2pi": 217})
    slm = hw.load_settings(phase, BINARY).slm
    assert (slm.carrier_x, slm.carrier_y, slm.iris) == (0.2, 0.067, phase.slm.iris)


def test_a_stored_binary_bench_still_reads():
    assert hw.load_settings(DATA / "bench-v2-binary.toml").slm.encoding == "lee"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"slm.bit_depth": 1}, 'set modulation = "binary"'),
        ({"slm.encoding": "lee"}, 'needs modulation = "binary"'),
        ({"sim.stuck_mirrors": 0.01}, "no such fault as sim.stuck_mirrors"),
        (BINARY | {"slm.bit_depth": 8}, "has one bit"),
        (BINARY | {"slm.panel": "holoeye-pluto"}, "has one bit"),
        (BINARY | {"slm.encoding": "arrizon"}, 'needs modulation = "phase"'),
        (BINARY | {"slm.level_2pi": 200}, "Leave out level_2pi"),
        (BINARY | {"slm.blur": 0.5}, "Leave out blur"),
        (BINARY | {"sim.etalon": 0.1}, "no such fault as sim.etalon"),
        ({"screen_slm.panel": "dlp7000"}, "cannot delay the light"),
        ({"screen_slm.modulation": "binary"}, "Only a phase panel"),
    ],
)
def test_keys_of_the_other_kind_of_panel_are_refused(keys, words):
    with pytest.raises(hw.InputError, match=words):
        hw.load_settings("sim-ideal", keys)


def test_the_alp_driver_brings_a_dmds_defaults_and_a_monitor_keeps_a_video_links_wait():
    dmd = {"panel": "dlp7000", "aperture_radius": 360}
    alp, window = (
        hw.load_settings("sim-ideal", {"slm": dmd | {"driver": name}}) for name in ("alp", "window")
    )
    assert (alp.slm.modulation, alp.slm.latency, alp.slm.settle_time) == ("binary", 0, 20e-6)
    assert hw.load_settings(hw.load_settings(alp, {"slm.latency": "1 ms"})).slm.latency == 1e-3
    assert window.slm.latency + window.slm.settle_time > 1 / 30
