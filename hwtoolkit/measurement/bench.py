"""A bench: its settings and its open devices."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, Self

from hwtoolkit.drivers.clock import VirtualClock
from hwtoolkit.drivers.interfaces import SLM, Camera, Channel, Device, Light, PowerMeter
from hwtoolkit.drivers.registry import ROLES, DeviceConfig, open_driver
from hwtoolkit.errors import DeviceError, InputError, require_seed, require_type, suggest
from hwtoolkit.files.paths import PathLike
from hwtoolkit.measurement.lightguard import guard_light, is_real
from hwtoolkit.measurement.windows import kept_awake
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.modes.basis import Plane
from hwtoolkit.optics.turbulence.air import Turbulence
from hwtoolkit.results.calibration import Calibration, apply_calibration, calibration_for
from hwtoolkit.settings.bench import Settings, link_of, planes_of
from hwtoolkit.settings.benchfile import load_settings
from hwtoolkit.settings.device_choice import device_tables, mixture_warnings, unused_tables
from hwtoolkit.settings.slm_tables import PanelSettings


class Bench:
    """Open devices, and the settings that describe them. Closing the bench closes them all.

    ``open_bench`` makes a bench from drivers' names. Build one directly to use device objects.
    Each parameter is also an attribute.

    While a bench with a real device is open, Windows does not go to sleep or switch its displays
    off. The light goes to its safe state if the process is told to end.

    Parameters
    ----------
    settings : Settings
        The bench file, from ``load_settings``.
    slm : SLM
        The panel that shows the holograms.
    camera : Camera or None
        The camera. Only a projection receiver with a power meter does without one.
    power_meter : PowerMeter, optional
        The detector of a projection receiver, or a meter for ``check`` to read.
    screen_slm, receive_slm : SLM, optional
        The panel that shows phase screens, and the panel of a projection receiver.
    channel : Channel, optional
        A device in the link that makes turbulence on demand.
    light : Light, optional
        A laser or shutter.
    seed : int
        The seed of the phase screens.
    calibration : Calibration or path, optional
        A calibration to use in place of any that the settings name.

    Attributes
    ----------
    on_pattern : callable or None
        A function that is called before each pattern goes to ``slm``. An exception that it raises
        cancels whatever the bench is doing, and leaves the light in its safe state.
    """

    on_pattern: Callable[[], object] | None = None

    def __init__(
        self,
        settings: Settings,
        slm: SLM,
        camera: Camera | None,
        power_meter: PowerMeter | None = None,
        *,
        screen_slm: SLM | None = None,
        receive_slm: SLM | None = None,
        channel: Channel | None = None,
        light: Light | None = None,
        seed: int = 0,
        calibration: Calibration | PathLike | None = None,
    ) -> None:
        if (screen_slm is None) != (settings.screen_slm is None):
            raise InputError("A second SLM needs both its device and the [screen_slm] table.")
        detector = power_meter if settings.receiver.metered else camera
        if detector is None or (receive_slm is None) != ("receive_slm" in unused_tables(settings)):
            raise InputError(
                "The devices do not suit [receiver]. It needs its detector, and a receive_slm "
                "exactly if it projects on a panel of its own."
            )
        panels = {"slm": slm, "screen_slm": screen_slm, "receive_slm": receive_slm}
        for role, panel in panels.items():
            if panel is not None:
                _require_as_described(role, panel, getattr(settings, role), detector)
        self.settings, self.seed = settings, seed
        self.slm, self._camera, self.power_meter = slm, camera, power_meter
        self.screen_slm, self.receive_slm = screen_slm, receive_slm
        self.channel, self.light = channel, light
        discard = max(camera.discard, settings.camera.discard) if camera else 0
        self._declared = slm.latency, slm.settle_time, discard
        self.calibration = calibration_for(settings, calibration)
        if light is not None:
            guard_light(light)
        self._awake = ExitStack()
        if any(map(is_real, self.devices.values())):
            self._awake.enter_context(kept_awake())

    @property
    def camera(self) -> Camera:
        """The bench's camera. A bench that reads only a power meter raises ``InputError``."""
        if self._camera is None:
            raise InputError(
                "This bench reads a power meter, and has no camera. Change receiver.detector."
            )
        return self._camera

    @camera.setter
    def camera(self, camera: Camera) -> None:
        self._camera = camera

    @property
    def calibration(self) -> Calibration | None:
        """The calibration in use, or None. Setting another bench's raises ``InputError``."""
        return self._calibration

    @calibration.setter
    def calibration(self, calibration: Calibration | None) -> None:
        if calibration is not None:
            require_type("calibration", calibration, Calibration, "Use load_calibration.")
            identities = {role: device.identity for role, device in self.devices.items()}
            calibration_for(self.settings, calibration, identities)
        self._calibration = calibration
        keys = calibration.keys if calibration else {}
        latency, settle_time, discard = self._declared
        self.slm.latency = keys.get("slm.latency", latency)
        self.slm.settle_time = keys.get("slm.settle_time", settle_time)
        if self._camera is not None:
            self._camera.discard = max(keys.get("camera.discard", 0), discard)

    @property
    def calibrated_settings(self) -> Settings:
        """The settings as measurements believe them, with the values that the calibration found."""
        return apply_calibration(self.settings, self._calibration.keys if self._calibration else {})

    @property
    def link(self) -> Link:
        """The bench's link. A ``system.kind`` other than link and free-space raises an error."""
        return link_of(self.settings, "bench.link", "; or use hwtoolkit.bench_modes")

    @property
    def transmit_plane(self) -> Plane:
        """The plane of the SLM's aperture, in which a sent basis lies."""
        return planes_of(self.settings)[0]

    @property
    def receive_plane(self) -> Plane:
        """The plane of the receive aperture, in which a received basis lies."""
        return planes_of(self.settings)[1]

    @property
    def turbulence(self) -> Turbulence:
        """The air in the link, as the bench file describes it."""
        return self.settings.build_turbulence()

    @property
    def devices(self) -> dict[str, Device]:
        """The open devices, by the names of their tables in the bench file."""
        found = {role: vars(self)["_camera" if role == "camera" else role] for role in ROLES}
        return {role: device for role, device in found.items() if device is not None}

    @property
    def warnings(self) -> list[str]:
        """The warnings about anything in the devices that could spoil a result."""
        own = [text for device in self.devices.values() for text in device.warnings]
        return [*mixture_warnings(self.settings), *own]

    def close(self) -> None:
        """Close every device, the light first, even if one of them fails to."""
        with self._awake, ExitStack() as stack:
            for device in reversed(self.devices.values()):
                stack.callback(device.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            self.close()
        except DeviceError as failure:
            if error is None:
                raise
            if str(failure) not in getattr(error, "__notes__", ()):
                error.add_note(str(failure))


def require_bench(bench: Bench) -> None:
    """Refuse anything else in the place of a bench."""
    require_type("bench", bench, Bench, "Open one with hwtoolkit.open_bench.")


def device_identities(bench: Bench) -> dict[str, str]:
    """Return the maker, model and serial number of each device that tells them, by its table."""
    return {role: one.identity for role, one in bench.devices.items() if one.identity}


def _require_as_described(role: str, slm: SLM, table: PanelSettings, detector: Device) -> None:
    if (slm.shape, slm.bit_depth) != (table.shape, table.bit_depth):
        raise InputError(
            f"The SLM has {slm.shape[1]} x {slm.shape[0]} pixels of {slm.bit_depth} bits, "
            f"which is not what the bench file says. Correct {role}.width, height and bit_depth."
        )
    clocks = slm.clock, detector.clock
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
    objects: Mapping[str, object] | None = None,
    calibration: Calibration | PathLike | None = None,
) -> Bench:
    """Open the devices of a preset or a bench file.

    Parameters
    ----------
    bench : str, path or Settings
        "sim-ideal", "sim-lab", "sim-dirty", "sim-dmd", a TOML file, or loaded settings.
    overrides : mapping, optional
        Values in place of the file's, such as ``{"link.distance": "2 km"}``. See
        ``load_settings``.
    seed : int
        The seed of the phase screens, and of everything random in simulated devices.
    objects : mapping of str to object, optional
        A slmsuite device or a Micro-Manager core that is open already, by the name of the table
        whose driver is to use it. It is left open.
    calibration : Calibration or path, optional
        A calibration to use in place of any that the bench file names.

    Returns
    -------
    Bench
        The open bench. Use it in a ``with`` block, which closes the devices.

    Examples
    --------
    >>> with hw.open_bench("sim-ideal", {"link.distance": "2 km"}) as bench:
    ...     print(bench.link.distance, bench.camera.shape)
    2000.0 (512, 512)
    """
    require_seed(seed)
    settings, objects = load_settings(bench, overrides), objects or {}
    tables, calibration = device_tables(settings), calibration_for(settings, calibration)
    for role in objects:
        _require_table(role, tables)
    shared: dict[str, Any] = {}
    devices: dict[str, Any] = {"camera": None}
    with ExitStack() as stack:
        for role in ROLES:
            if tables[role] is not None and role not in unused_tables(settings):
                config = DeviceConfig(tables[role], tables, seed, shared, role, objects.get(role))
                devices[role] = stack.enter_context(_open(config))
        opened = Bench(settings, seed=int(seed), calibration=calibration, **devices)
        stack.pop_all()
    return opened


def open_device(
    role: str,
    bench: PathLike | Settings = "sim-ideal",
    overrides: Mapping[str, object] | None = None,
) -> Any:
    """Open one device of a bench alone.

    Parameters
    ----------
    role : str
        The name of the device's table, such as "slm" or "camera".
    bench : str, path or Settings
        A preset, a TOML file, or settings that are loaded already.
    overrides : mapping, optional
        Values in place of the file's. See ``load_settings``.

    Returns
    -------
    SLM, Camera, PowerMeter, Light or Channel
        The open device. Use it in a ``with`` block.
    """
    tables = device_tables(load_settings(bench, overrides))
    _require_table(role, tables)
    return _open(DeviceConfig(tables[role], tables, role=role))


def _open(config: DeviceConfig) -> Device:
    """Open a device. A light is guarded at once, since other devices may take long to open."""
    device = open_driver(config)
    if isinstance(device, Light):
        guard_light(device)
    return device


def _require_table(role: str, tables: Mapping[str, Any]) -> None:
    if role not in (present := [name for name in ROLES if tables[name] is not None]):
        raise InputError(f"The bench has no device [{role}]. {suggest(role, present)}")


def switch_light(light: Light | None, on: bool) -> None:
    """Switch a bench's light, if it has one, and wait until the light is steady."""
    if light is not None:
        light.switch(on)
        light.clock.wait_until(light.clock.now() + light.latency + light.settle_time)


@contextmanager
def safe_after_failure(light: Light | None) -> Iterator[None]:
    """Make the light safe after an error or Ctrl-C, since in a notebook the bench stays open."""
    try:
        yield
    except BaseException as error:
        try:
            if light is not None:
                light.make_safe()
        except DeviceError as failure:
            error.add_note(str(failure))
        raise
