import re
import runpy
from functools import partial
from pathlib import Path

import pytest
from small_bench import FIRST_STEPS

import hwtoolkit as hw

ROOT = Path(__file__).resolve().parents[1]
PRINTS = {
    "adaptive_modes.py": r"(?s)0\.\d s old: [12]\d dB less crosstalk.*\n5\.\d s old: \d dB",
    "calibrate_a_bench.py": r"before, -[45]\d\.\d dB after\n-1?\d\.\d dB with",
    "measure_svd_modes.py": r"crosstalk -[45]\d\.\d dB",
    "spiral_plate.py": r"sent -1: (99\.\d|100\.0)% of the power arrives with \+0",
    "turbulent_link.py": r"\(0, 0\): measured (0\.\d\d)\d ± .*, same screens \1",
    "focus_through_a_scatterer.py": r"control: 6[2-6] times.*\nPhase only: +(4[5-9]|5[0-6]) times",
    "own_modes.py": r"discrete: .* crosstalk -[4-9]\d",
    "holograms_for_a_panel.py": r"\(1200, 1920\) uint16",
}


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_an_example_runs(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # The late steps take most of the time, and tests/calibration holds them.
    monkeypatch.setattr(hw, "calibrate", partial(hw.calibrate, steps=FIRST_STEPS))
    runpy.run_path(example, run_name="__main__")
    assert re.search(PRINTS[example.name], capsys.readouterr().out)
