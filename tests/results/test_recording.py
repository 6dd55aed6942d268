"""A run on its way to the disk: kills, full disks, readers, and going on."""

import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import Future
from pathlib import Path

import h5py
import numpy as np
import pytest
from small_bench import SMALL_FLAGS, TINY, measure_tiny, warned

import hwtoolkit as hw
from hwtoolkit import threads
from hwtoolkit.results import runwriter

HERE = Path(__file__).parents[1]
WINDY = {"turbulence.cn2": 1e-15, "turbulence.wind_speed": 1}


def unfinished(path, columns, **options):
    """Leave a run as a kill after that many columns would."""

    def copy(done, _):
        if done == columns:
            shutil.copy(path.with_name("whole.h5"), path)

    return measure_tiny(3, output=path.with_name("whole.h5"), progress=copy, **options)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs fork")
def test_whenever_it_stops_the_file_holds_what_was_reported_and_resumes(tmp_path):
    subprocess.check_call([sys.executable, HERE / "mishaps.py", tmp_path])
    assert len(list(tmp_path.glob("*/run.h5"))) == 15


def test_a_run_is_read_while_it_is_written_and_no_second_writer_gets_it(tmp_path):
    path, seen = tmp_path / "run.h5", []

    def look(done, _):
        seen.append(hw.load_run(path))
        assert len(seen[-1].frames) == done
        for option in ("resume", "overwrite") if done == 3 else ():
            with pytest.raises(hw.InputError, match="Another measurement is writing"):
                measure_tiny(2, output=path, **{option: True})
            with pytest.raises(hw.InputError, match="Another measurement is writing"):
                seen[0].save(path, overwrite=True)

    run = measure_tiny(2, output=path, keep_frames=True, progress=look)
    assert np.array_equal(seen[6].transfers[0], run.transfers[0])
    assert np.array_equal(seen[6].frames[6], run.frames[6])
    with h5py.File(path) as file:  # in the end it is plain HDF5, for any program
        assert np.array_equal(file["columns/crosstalk"][:5].T, run.crosstalks[0])
        assert file.attrs["end"] == path.stat().st_size


def test_a_journal_that_is_cut_or_spoiled_anywhere_gives_only_true_columns(tmp_path):
    whole = unfinished(path := tmp_path / "run.h5", 9)._columns.transfer
    data, counts = path.read_bytes(), set()
    for place in np.random.default_rng(0).integers(len(data) - 3000, len(data), 40).tolist():
        for damaged in data[:place], data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :]:
            path.write_bytes(damaged)
            run = hw.load_run(path)
            assert warned(run, f"stopped after {len(run.record.columns)} of 15")
            assert np.array_equal(run.record.columns.transfer, whole[: len(run.record.columns)])
            counts.add(len(run.record.columns))
    assert (max(counts), len(counts) > 2) == (8, True)


def test_an_unfinished_run_of_version_1_opens_whole():
    run = hw.load_run(HERE / "data" / "run-v1-unfinished.h5")
    assert warned(run, "stopped after 3 of 4")
    assert run.efficiency == pytest.approx(1, abs=0.01)
    assert [frame.shape for frame in run.frames] == [(48, 48)] * 3
    assert (run.references[1e-3].shape, run.record.snapshot.hologram.shape) == ((48, 48), (96, 96))


def test_ctrl_c_in_the_middle_of_a_write_waits_for_its_end(tmp_path, monkeypatch):
    class Halting:
        def __init__(self, file):
            self.file = file

        def write(self, data):
            signal.raise_signal(signal.SIGINT)
            return self.file.write(data[:100])

    append = runwriter.RunWriter.append

    def slowly(writer, *given):
        with monkeypatch.context() as patch:
            patch.setattr(writer, "_file", Halting(writer._file))
            append(writer, *given)

    monkeypatch.setattr(runwriter.RunWriter, "append", slowly)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            measure_tiny(1, output=tmp_path / "run.h5")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert warned(hw.load_run(tmp_path / "run.h5"), "stopped after 1 of 5")


def test_ctrl_c_while_a_column_is_awaited_puts_no_other_in_its_place(tmp_path, monkeypatch):
    path, result = tmp_path / "run.h5", Future.result

    def interrupted(_):
        monkeypatch.setattr(Future, "result", result)
        raise KeyboardInterrupt

    def arm(done, _):
        if done == 2:
            monkeypatch.setattr(Future, "result", interrupted)

    monkeypatch.setattr(threads, "_HANDOVER", 0)
    with pytest.raises(KeyboardInterrupt):
        measure_tiny(1, output=path, progress=arm)
    assert measure_tiny(1, output=path, resume=True).crosstalk == pytest.approx(np.eye(5), abs=0.01)


@pytest.mark.parametrize("air", [{"turbulence.cn2": 1e-15}, WINDY])
def test_a_resumed_run_goes_on_in_the_same_air(tmp_path, air):
    whole = unfinished(path := tmp_path / "run.h5", 7, overrides=air)
    run = measure_tiny(3, air, output=path, resume=True)
    assert warned(run, "resumed within matrix 2")
    assert np.abs(whole.crosstalks[2] - whole.crosstalks[0]).max() > 0.03
    assert run.crosstalks == pytest.approx(whole.crosstalks, abs=0.01 if air is not WINDY else 0.05)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"overrides": {"slm.encoding": "inverse-sinc"}}, "slm.encoding was arrizon and is now"),
        ({"count": 4}, "the list of modes"),
        ({"seed": 1}, "the seed"),
        ({"keep_frames": True}, "--keep-frames"),
        ({"overwrite": True}, "no --overwrite"),
    ],
)
def test_another_measurement_is_not_added_to_a_run(tmp_path, change, words):
    measure_tiny(1, output=(path := tmp_path / "run.h5"))
    before = path.read_bytes()
    with pytest.raises(hw.InputError, match=words):
        measure_tiny(2, output=path, resume=True, **change)
    assert path.read_bytes() == before


def test_other_fields_with_the_same_labels_are_not_added_either(tmp_path):
    with hw.open_bench("sim-ideal", TINY) as bench:
        one, other = (hw.superpose(hw.svd_modes(bench.link, 2), [[1], [w]]) for w in (1, 1j))
        hw.measure(bench, one, output=tmp_path / "run.h5")
        with pytest.raises(hw.InputError, match="other modes with the same labels"):
            hw.measure(bench, other, 2, output=tmp_path / "run.h5", resume=True)
        assert hw.measure(bench, one, 2, output=tmp_path / "run.h5", resume=True).realizations == 2


def test_the_command_resumes_only_a_run_file(cli, cli_json):
    line = "measure", "--count=3", "--resume", *SMALL_FLAGS
    first = cli_json(*line, "-o", "run.h5")
    later = cli_json(*line, "-o", "run.h5", "--realizations=2")
    assert (later["realizations"], later["started"]) == (2, first["started"])
    assert cli_json(*line, "-o", "run.h5") == later
    for name in ("notes.csv", "notes.h5"):
        Path(name).write_text("precious")
        assert (cli(*line, "-o", name)[0], Path(name).read_text()) == (2, "precious")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"realizations": 10**7}, "realizations"),
        ({"realizations": 10**6, "keep_frames": True}, "allowed in memory"),
        ({"realizations": 10**6, "keep_frames": True, "output": "run.h5"}, "free beside"),
    ],
)
def test_a_run_that_cannot_fit_is_refused_at_once(cli, monkeypatch, options, words):
    usage = shutil.disk_usage(".")._replace(free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(hw.InputError, match=words):
        measure_tiny(**options)
    assert not list(Path().iterdir())
