"""A bench: its settings and its open devices."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, Self

from hwtoolkit.drivers.clock import VirtualClock
from hwtoolkit.drivers.interfaces import SLM, Camera, PowerMeter
from hwtoolkit.drivers.registry import KINDS, DeviceConfig, open_device
from hwtoolkit.errors import InputError, require_seed
from hwtoolkit.files.benchfile import load_settings
from hwtoolkit.files.paths import PathLike
from hwtoolkit.files.settings import Settings
from hwtoolkit.optics.link import Link


class Bench:
    """Open devices, and what the bench file says about them. Closing it closes them all.

    :func:`open_bench` makes one by driver names. Build one directly to use device objects.
    """

    def __init__(
        self,
        settings: Settings,
        slm: SLM,
        camera: Camera,
        power_meter: PowerMeter | None = None,
        *,
        seed: int = 0,
    ) -> None:
        if (slm.shape, slm.bit_depth) != (settings.slm.shape, settings.slm.bit_depth):
            raise InputError(
                f"The SLM has {slm.shape[1]} x {slm.shape[0]} pixels of {slm.bit_depth} bits, "
                "which is not what the bench file says. Correct slm.width, height and bit_depth."
            )
        clocks = slm.clock, camera.clock
        if clocks[0] is not clocks[1] and any(isinstance(c, VirtualClock) for c in clocks):
            raise InputError(
                "The SLM and the camera keep different times. "
                "To pair a simulated device with another kind, set sim.realtime = true."
            )
        self.settings, self.seed = settings, seed
        self.slm, self.camera, self.power_meter = slm, camera, power_meter

    @property
    def link(self) -> Link:
        """The link that this bench stands for."""
        return self.settings.link.build()

    def close(self) -> None:
        """Close every device, even if one of them fails to."""
        with ExitStack() as stack:
            for device in (self.slm, self.camera, self.power_meter):
                if device is not None:
                    stack.callback(device.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def open_bench(
    bench: PathLike | Settings = "sim-ideal",
    overrides: Mapping[str, object] | None = None,
    *,
    seed: int = 0,
) -> Bench:
    """Open the devices of a preset or a bench file. See :func:`load_settings` for overrides.

    ``seed`` fixes everything random in simulated devices.
    """
    require_seed(seed)
    settings = load_settings(bench, overrides)
    tables = settings.model_dump()
    shared: dict[str, Any] = {}
    devices: dict[str, Any] = {}
    with ExitStack() as stack:
        for kind in KINDS:
            if tables[kind] is not None:
                config = DeviceConfig(tables[kind], tables, seed, shared)
                devices[kind] = stack.enter_context(open_device(kind, config))
        opened = Bench(settings, seed=int(seed), **devices)
        stack.pop_all()
    return opened
