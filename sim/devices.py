"""The simulated SLM, camera, channel, power meter and light."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from hwtoolkit.drivers.interfaces import (
    Channel,
    Device,
    Frame,
    Light,
    Pixels,
    PowerMeter,
)
from hwtoolkit.drivers.registry import DeviceConfig
from hwtoolkit.drivers.sequences import Burst, SequenceSLM, TriggeredCamera
from hwtoolkit.errors import DeviceError, InputError, require_positive
from hwtoolkit.sim import sequences
from hwtoolkit.sim.clocks import simulating
from hwtoolkit.sim.sensor import Sensor
from hwtoolkit.sim.table import OpticalTable
from hwtoolkit.threads import one_blas_thread

_SHORTEST_EXPOSURE, _LONGEST_EXPOSURE = 1e-6, 1.0  # seconds, as on an industrial CMOS camera
_METER_TIME = 3e-3  # seconds for one reading, about that of a photodiode meter
_LARGE_FRAME = 1 << 20  # pixels; a smaller frame takes under 20 ms to work out


class _OnTable(Device):
    """A device on its bench's optical table, which the first such device builds."""

    def __init__(self, config: DeviceConfig) -> None:
        if options := config.settings["options"]:
            raise InputError(
                f"[{config.role}] is simulated, and takes no options ({', '.join(options)}). "
                f"Set {config.role}.driver to the real device's; the simulator's keys are in [sim]."
            )
        if __name__ not in config.shared:
            with one_blas_thread():  # so that a seed gives the same counts in any program
                config.shared[__name__] = OpticalTable(config.bench, config.seed)
        self._open_table: OpticalTable | None = config.shared[__name__]
        if sequences.__name__ not in config.shared:
            sequencer = sequences.Sequencer(config.bench["sim"], self._table.clock, config.seed)
            config.shared[sequences.__name__] = sequencer
        self._sequencer: sequences.Sequencer = config.shared[sequences.__name__]
        unit = config.bench["sim"]["unit"]
        self.clock = self._table.clock
        self.identity = "simulated" if unit is None else f"simulated unit {unit}"

    @property
    def _table(self) -> OpticalTable:
        if self._open_table is None:
            raise DeviceError("The device is closed. Use it inside its bench's 'with' block.")
        return self._open_table

    def close(self) -> None:
        self._open_table = None


class SimulatedSLM(_OnTable, SequenceSLM):
    """A simulated panel, whose grey levels delay the light. An iris keeps the first order.

    In the role of ``screen_slm`` it stands in the link, with no iris, and as ``receive_slm``
    in the receive aperture. A sending panel of one bit also plays sequences.

    Parameters
    ----------
    config : DeviceConfig
        The bench's tables and seed. Devices with the same ``shared`` stand on one optical table.
    """

    def __init__(self, config: DeviceConfig) -> None:
        super().__init__(config)
        settings = config.settings
        self.shape = settings["height"], settings["width"]
        self.bit_depth = settings["bit_depth"]
        self.latency, self.settle_time = settings["latency"], settings["settle_time"]
        self._role = config.role
        if self._role == "slm" and self.bit_depth == 1:
            self.capacity, self.shortest_period = sequences.CAPACITY, sequences.SHORTEST_PERIOD

    def write(self, levels: Pixels) -> None:
        if self.capacity:
            self._sequencer.write()
        with simulating(self.clock):
            self._table.show(self._role, levels)

    def upload(self, patterns: Sequence[Pixels]) -> int:
        _ = self._table  # raises if the device is closed
        return self._sequencer.upload(patterns)

    def start(self, sequence: int, period: float, part: range) -> float:
        return self._sequencer.start(sequence, period, part, self._table.faults.slm_latency)

    def halt(self) -> None:
        self._sequencer.halt()

    def release(self, sequence: int) -> None:
        self._sequencer.release(sequence)


class SimulatedCamera(_OnTable, TriggeredCamera):
    """A triggered camera that sees the received field and a reference, or a projection's spot.

    It records the light as it is when the exposure starts.

    Parameters
    ----------
    config : DeviceConfig
        The bench's tables and seed. Devices with the same ``shared`` stand on one optical table.
    """

    def __init__(self, config: DeviceConfig) -> None:
        super().__init__(config)
        settings, table, faults = config.settings, config.bench["sim"], self._table.faults
        self.shape = settings["height"], settings["width"]
        self.bit_depth = settings["bit_depth"]
        self.origin = settings["top"] or 0, settings["left"] or 0
        self._exposure, self._gain = 1e-3, 10 ** ((settings["gain"] or 0) / 20)
        self._readout, self.overlaps = table["readout_time"], True
        self._queue: deque[Callable[[], Pixels]] = deque(maxlen=faults.stale_frames + 1)
        self._dark_current = faults.dark_current(self.shape) if faults.hot_pixels else 0.0
        self._sensor = Sensor(
            np.random.default_rng(config.seed),
            bit_depth=self.bit_depth,
            fill_factor=settings["fill_factor"],
            dark_level=faults.dark_level,
            full_well=table["full_well"] / self._gain,
            shot_noise=table["shot_noise"],
            read_noise=faults.read_noise,
        )
        self._panel, self._armed = config.bench["slm"], 0
        self.longest_burst = sequences.LONGEST_BURST * (settings["trigger"] == "hardware")
        if faults.pixel_gain:
            self._sensor.sensitivity = faults.sensitivity(self.shape, settings["aperture_radius"])

    def set_exposure(self, seconds: float) -> float:
        require_positive("The exposure", seconds)
        self._exposure = min(max(seconds, _SHORTEST_EXPOSURE), _LONGEST_EXPOSURE)
        return self._exposure

    def grab(self) -> Frame:
        if self.longest_burst and not self._sequencer.pulsing:
            raise DeviceError("No trigger pulse came, since the SLM is halted. Show a pattern.")
        started = self.clock.now()
        scale = self._exposure * self._gain
        self.clock.wait_until(started + self._exposure)
        if self.on_exposed is not None:
            self.on_exposed()
        with simulating(self.clock):
            light, dark = self._table.light_on_sensor(started, scale), self._dark_current
            self._queue.append(cache(lambda: self._sensor.read(light(), dark * scale)))
            if len(self._queue) > 1 and math.prod(self.shape) > _LARGE_FRAME:
                frame: Frame = _UnreadFrame(self._queue[0], started)
            else:
                self._queue[-1]()
                frame = Frame(self._queue[0]().copy(), started)
        self.clock.wait_until(started + self._exposure + self._readout)
        return frame

    def shortest_period(self) -> float:
        return float(self._exposure + self._readout)

    def arm(self, count: int) -> None:
        self._armed = count

    def collect(self, end: float) -> Burst:
        playing, self._sequencer.playing = self._sequencer.playing, None
        stamps, frames = [], []
        with simulating(self.clock):
            if playing is not None:
                delay, busy = self._panel["settle_time"], self.shortest_period()
                stamps = list(self._sequencer.triggers(playing, delay, busy))
                frames = list(self._frames(playing, stamps))
        late = sequences.MISSING_TIME if len(frames) < self._armed else sequences.TRANSFER_TIME
        self.clock.wait_until(max([end, *stamps]) + self._readout + late)
        return Burst(frames, stamps)

    def _frames(self, playing: sequences.Playing, stamps: list[float]) -> Iterator[Pixels]:
        """Yield the frame that starts at each time. A frame may span the change of a pattern."""
        table, scale, shown = self._table, self._exposure * self._gain, 0
        starts = playing.first + playing.period * np.arange(len(playing.pictures))
        # A pattern counts from the middle of its change, and not for the exposure's last 0.1 %.
        changes = starts + self._panel["settle_time"] / 2
        for stamp in stamps:
            within = changes[(stamp < changes) & (changes < stamp + 0.999 * self._exposure)]
            edges, lights = [stamp, *within.tolist(), stamp + self._exposure], []
            for begin, stop in pairwise(edges):
                if (number := max(int(np.searchsorted(changes, begin, "right")), 1)) != shown:
                    levels = np.unpackbits(playing.pictures[number - 1], 1, self._panel["width"])
                    table.shown_since(levels, starts[number - 1])
                moment = max(begin, starts[number - 1] + self._panel["settle_time"])
                share, shown = (stop - begin) / self._exposure, number
                lights.append(table.light_on_sensor(moment, share * scale)())
            yield self._sensor.read(np.sum(lights, axis=0), self._dark_current * scale)


class _UnreadFrame(Frame):
    """A frame whose counts are worked out only if they are read, as queued ones often are not."""

    def __init__(self, counts: Callable[[], Pixels], started: float) -> None:
        vars(self).update(_counts=counts, started=started)

    def __getattr__(self, name: str) -> Pixels:
        if name != "pixels":
            raise AttributeError(name)
        pixels: Pixels = vars(self).setdefault(name, vars(self)["_counts"]().copy())
        return pixels


class SimulatedChannel(_OnTable, Channel):
    """The simulated link's air. It starts in realization 0, which with wind blows on for ever.

    Parameters
    ----------
    config : DeviceConfig
        The bench's tables and seed. Devices with the same ``shared`` stand on one optical table.
    """

    def select(self, realization: int | None) -> None:
        self._table.realization = realization


class SimulatedLight(_OnTable, Light):
    """A simulated shutter in front of both arms, which starts in its safe state.

    Parameters
    ----------
    config : DeviceConfig
        The bench's tables and seed. Devices with the same ``shared`` stand on one optical table.
    """

    def __init__(self, config: DeviceConfig) -> None:
        super().__init__(config)
        self.settle_time = config.settings["settle_time"]
        self.safe_on = config.settings["safe_state"] == "on"
        self.make_safe()

    def switch(self, on: bool) -> None:
        self._table.lit = on

    def close(self) -> None:
        if self._open_table is not None:
            self.make_safe()
        super().close()


class SimulatedPowerMeter(_OnTable, PowerMeter):
    """A simulated meter for the receive aperture or a projection's fibre. The SLM gets 1 mW.

    Parameters
    ----------
    config : DeviceConfig
        The bench's tables and seed. Devices with the same ``shared`` stand on one optical table.
    """

    def read(self) -> float:
        started = self.clock.now()
        with simulating(self.clock):
            power = self._table.received_power()
        self.clock.wait_until(started + _METER_TIME)
        return power
