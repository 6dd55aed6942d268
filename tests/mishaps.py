"""Stops recordings again and again, by each mishap: python mishaps.py FOLDER

It forks, which the tests' own process has too many threads for.
"""

import gc
import itertools
import os
import random
import resource
import signal
import sys
import time
from pathlib import Path

import numpy as np
from small_bench import TINY, measure_tiny

import hwtoolkit as hw

MODES, MORE = 5, 4  # matrices that each attempt is to add
FILES, TIMES = 5, 10  # for each mishap; every attempt reads its whole file, so short ones are quick


def record(bench, modes, path, realizations, told, room=None):
    """In the child. It reports each column, and exits with 0, 1 for a full disk or 2 for Ctrl-C."""
    status = 3
    try:
        if room is not None:
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        signal.signal(signal.SIGINT, signal.default_int_handler)
        options = {"output": path, "keep_frames": True, "resume": True}
        options["progress"] = lambda done, _: os.write(told, b"%d " % done)
        hw.measure(bench, modes, realizations, **options)
        status = 0
    except KeyboardInterrupt:
        status = 2
    except hw.HwtoolkitError as error:
        status = 1 if "Cannot write" in str(error) else 3
    finally:
        os._exit(status)


def stop_and_resume(bench, mishap, path, rng, clean):
    before, stopped = measure_tiny(1, output=path, keep_frames=True), 0
    modes = hw.svd_modes(bench.link, MODES)
    while stopped < TIMES:
        wanted, (reading, writing) = before.realizations + MORE, os.pipe()
        room = path.stat().st_size + rng.randrange(150_000) if mishap == "disk" else None
        if not (child := os.fork()):
            record(bench, modes, path, wanted, writing, room)
        os.close(writing)
        with os.fdopen(reading, "rb", buffering=0) as pipe:
            # Most stops come while it writes or closes, and some while it opens the file.
            told = pipe.read(1) if rng.random() < 0.85 else b""
            time.sleep(rng.uniform(0, 0.04 if told else 0.15))
            if mishap != "disk":
                os.kill(child, signal.SIGKILL if mishap == "kill" else signal.SIGINT)
            told += pipe.readall()
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in {"kill": (0, -9), "ctrl-c": (0, 2, -2), "disk": (0, 1)}[mishap], status
        stopped += bool(status)

        run = hw.load_run(path)
        rows, earlier = run.record.columns.crosstalk, before.record.columns.crosstalk
        assert len(run.frames) == len(rows) >= max(map(int, told.split()), default=0)
        assert np.array_equal(rows[: len(earlier)], earlier)
        assert np.abs(rows - clean.T[np.arange(len(rows)) % MODES]).max() < 0.01
        assert run.frames[-1].mean() > 100
        before = run

    run = measure_tiny(before.realizations + 1, output=path, keep_frames=True, resume=True)
    assert run.realizations == before.realizations + 1
    assert (np.diff(run.times.ravel()) > 0).all()
    assert [file.name for file in path.parent.iterdir()] == [path.name]


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    rng, clean = random.Random(0), measure_tiny(1).crosstalk
    with hw.open_bench("sim-ideal", TINY) as unused:  # so that each child gets a fresh copy
        gc.freeze()  # or a child's collector would copy every page that it looks at
        for mishap, number in itertools.product(("kill", "ctrl-c", "disk"), range(FILES)):
            print(folder := Path(sys.argv[1], f"{mishap}-{number}"), flush=True)
            folder.mkdir()
            stop_and_resume(unused, mishap, folder / "run.h5", rng, clean)
