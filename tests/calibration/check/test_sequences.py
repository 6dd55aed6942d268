"""The check of triggered sequences, on faults that single frames do not have."""

import pytest
from dmd_bench import SMALL_DMD

import hwtoolkit as hw
from hwtoolkit.calibration.check.sequences import check_sequences
from hwtoolkit.sim.sequences import Sequencer


def findings(keys):
    with hw.open_bench("sim-dmd", SMALL_DMD | keys) as bench:
        return check_sequences(bench, hw.svd_modes(bench.link, 6))


@pytest.mark.parametrize(
    ("keys", "status"),
    [({"sim.jitter": 0.02}, "ok"), ({"sim.lost_pulses": 0.05}, "warning")],
)
def test_lost_pulses_are_a_warning_and_jitter_is_none(keys, status):
    assert [one.status for one in findings(keys)] == [status]


def test_a_dead_wire_fails_the_check_and_a_bench_without_sequences_has_no_such_test():
    with hw.open_bench("sim-dmd", SMALL_DMD | {"sim.lost_pulses": 1}) as bench:
        (failed,) = [one for one in hw.check(bench).findings if one.status == "failed"]
    assert failed.name == "sequences"
    assert "cable" in failed.remedy
    assert findings({"camera.trigger": "software"}) == []


@pytest.mark.parametrize(("late", "remedy"), [(-10e-6, "settle_time"), (56e-6, "shutter_delay")])
def test_frames_that_mix_two_patterns_fail(late, remedy, monkeypatch):
    triggers = Sequencer.triggers
    monkeypatch.setattr(Sequencer, "triggers", lambda *a: (one + late for one in triggers(*a)))
    (found,) = findings({})
    assert found.status == "failed"
    assert remedy in found.remedy
