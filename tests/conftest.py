import json
from pathlib import Path

import pytest
from hypothesis import settings
from small_bench import measure_small

import hwtoolkit as hw
from hwtoolkit.cli import main

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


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
