"""A bench: its settings and its open devices."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, Self

from hwtoolkit.drivers.clock import VirtualClock
from hwtoolkit.drivers.interfaces import SLM, Camera, Channel, PowerMeter
from hwtoolkit.drivers.registry import ROLES, DeviceConfig, open_device
from hwtoolkit.errors import InputError, require_seed
from hwtoolkit.files.benchfile import load_settings
from hwtoolkit.files.devicetables import PanelSettings
from hwtoolkit.files.paths import PathLike
from hwtoolkit.files.settings import Settings
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.turbulence.air import Turbulence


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
        screen_slm: SLM | None = None,
        channel: Channel | None = None,
        seed: int = 0,
    ) -> None:
        if (screen_slm is None) != (settings.screen_slm is None):
            raise InputError("A second SLM needs both its device and the [screen_slm] table.")
        for role, panel in (("slm", slm), ("screen_slm", screen_slm)):
            if panel is not None:
                _require_as_described(role, panel, getattr(settings, role), camera)
        self.settings, self.seed = settings, seed
        self.slm, self.camera, self.power_meter = slm, camera, power_meter
        self.screen_slm, self.channel = screen_slm, channel

    @property
    def link(self) -> Link:
        """The link that this bench stands for."""
        return self.settings.link.build()

    @property
    def turbulence(self) -> Turbulence:
        """The air in that link, as the bench file describes it."""
        return self.settings.build_turbulence()

    def close(self) -> None:
        """Close every device, even if one of them fails to."""
        with ExitStack() as stack:
            for role in ROLES:
                if (device := getattr(self, role)) is not None:
                    stack.callback(device.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _require_as_described(role: str, slm: SLM, table: PanelSettings, camera: Camera) -> None:
    if (slm.shape, slm.bit_depth) != (table.shape, table.bit_depth):
        raise InputError(
            f"The SLM has {slm.shape[1]} x {slm.shape[0]} pixels of {slm.bit_depth} bits, "
            f"which is not what the bench file says. Correct {role}.width, height and bit_depth."
        )
    clocks = slm.clock, camera.clock
    if clocks[0] is not clocks[1] and any(isinstance(c, VirtualClock) for c in clocks):
        raise InputError(
            "The SLM and the camera keep different times. "
            "To pair a simulated device with another kind, set sim.realtime = true."
        )


def open_bench(
    bench: PathLike | Settings = "sim-ideal",
    overrides: Mapping[str, object] | None = None,
    *,
    seed: int = 0,
) -> Bench:
    """Open the devices of a preset or a bench file. See :func:`load_settings` for overrides.

    ``seed`` fixes the phase screens, and everything random in simulated devices.
    """
    require_seed(seed)
    settings = load_settings(bench, overrides)
    tables = settings._device_tables()
    shared: dict[str, Any] = {}
    devices: dict[str, Any] = {}
    with ExitStack() as stack:
        for role in ROLES:
            if tables[role] is not None:
                config = DeviceConfig(tables[role], tables, seed, shared, role)
                devices[role] = stack.enter_context(open_device(config))
        opened = Bench(settings, seed=int(seed), **devices)
        stack.pop_all()
    return opened
