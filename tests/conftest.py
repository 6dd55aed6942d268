import gc
import json
import os
import shutil
import sys
from functools import cache
from importlib import metadata
from pathlib import Path

import pytest
import typer
from emulators.compiled import HERE
from emulators.desktop import virtual_desktop
from emulators.genicam_cameras import open_basler, open_viky, viky  # noqa: F401
from emulators.instrument import Instrument
from hypothesis import settings
from pyvisa.resources import MessageBasedResource
from small_bench import FIRST_STEPS, measure_small, open_lab

import hwtoolkit as hw
from hwtoolkit.cli import main

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")
os.environ |= {"PYLON_CAMEMU": "2", "PYMM_LOG_FILE": "0"}  # read when those libraries load
# For xdist's workers and other children. BLAS threads spin while they wait for a busy core.
os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Libraries and syntax trees live to the end, so the garbage collector need not walk them."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.collect()
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="session", autouse=True)
def looked_up_once():
    """The entry points and the commands, which each cost as much as a tiny bench's matrix."""
    read = cache(lambda _: metadata.entry_points())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "hwtoolkit.drivers.registry.entry_points",
            lambda **wanted: read(tuple(sys.path)).select(**wanted),
        )
        patch.setattr("typer.main.get_command", cache(typer.main.get_command))
        yield


@pytest.fixture(scope="session")
def shared():
    """Reference values and outside data, which lie beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the folder ../shared, with reference values and outside data, is absent")
    return folder


@pytest.fixture
def link():
    return hw.Link()


@pytest.fixture(scope="session")
def run():
    """Six SVD modes, measured twice, with raw frames."""
    return measure_small(realizations=2, keep_frames=True)


@pytest.fixture(scope="session")
def calibration():
    """That of unit 3 on the small bench."""
    with open_lab(3) as bench:
        return hw.calibrate(bench, steps=FIRST_STEPS)


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs a command in an empty folder; gives its exit status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return call


@pytest.fixture
def cli_json(cli):
    """Runs a command that must succeed and print strict JSON."""

    def call(*arguments):
        status, output, errors = cli(*arguments, "--json")
        assert status == 0, errors
        return json.loads(output, parse_constant=pytest.fail)

    return call


@pytest.fixture(scope="session")
def reference(shared):
    """For a family and a Cn²: the modes with independent efficiencies, and those by column."""
    table = json.loads((shared / "reference" / "paper_link.json").read_text())["efficiency"]

    def find(family, cn2):
        rows = [row for row in table if (row["family"], row["cn2"]) == (family, cn2)]
        modes = getattr(hw, f"{family}_modes")(hw.Link(), labels=[(r["p"], r["l"]) for r in rows])
        return modes, {key: [row[key] for row in rows] for key in rows[0]}

    return find


@pytest.fixture(scope="session")
def qapp_args():
    return ["hwtoolkit", "-platform", "offscreen"]


@pytest.fixture(scope="session")
def x_server():
    if not (shutil.which("Xvfb") and shutil.which("xrandr")):
        pytest.skip("Xvfb and xrandr are not installed")
    with virtual_desktop() as desktop:
        yield desktop


@pytest.fixture
def desktop(x_server, monkeypatch):
    """A virtual desktop with the monitors MAIN, WIDE and NARROW, on which windows open."""
    monkeypatch.setenv("DISPLAY", x_server.name)
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    return x_server


@pytest.fixture
def instrument(monkeypatch):
    """A SCPI instrument on a loopback socket."""
    monkeypatch.setattr("hwtoolkit.drivers.visa.scpi._QUIET", 0.02)
    server = Instrument()
    read = server.never_slow(MessageBasedResource.read_raw)
    monkeypatch.setattr(MessageBasedResource, "read_raw", read)
    yield server
    server.unplug()


@pytest.fixture
def simulated(tmp_path):
    """A pyvisa-sim backend of its own for each test, since its state outlives a connection."""
    pytest.importorskip("pyvisa_sim")
    return f"{shutil.copy(HERE / 'visa_sim.yaml', tmp_path)}@sim"
