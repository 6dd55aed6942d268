"""The defaults of a bench file that depend on other tables.

Each public function completes one table of ``Settings``. ``info.data`` holds the earlier tables
that were valid.
"""

import math
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationInfo

from hwtoolkit.errors import InputError
from hwtoolkit.optics.link import Link, beam_radius, diffracted_radius
from hwtoolkit.optics.systems.registry import DEFAULT_SYSTEM, SYSTEMS
from hwtoolkit.settings.devices import CameraSettings, DeviceSettings, ReceiverSettings
from hwtoolkit.settings.keys import Table
from hwtoolkit.settings.modes import ModesSettings
from hwtoolkit.settings.parts import iris_in_cycles, order_spacing
from hwtoolkit.settings.slm_tables import PanelSettings, ScreenSLMSettings, SLMSettings
from hwtoolkit.settings.system import LinkSettings, SystemSettings

# The keys that both halves of a shared panel have in common.
_PANEL_WIDE = PanelSettings.model_fields.keys() - {"aperture_radius", "center_x", "center_y"}
_PANEL_WIDE |= {"modulation"}
# A default frame's side over the aperture's radius. An image may be a tenth of the radius off
# centre, and 5 % too large.
_FRAME = 2.3
ON_AXIS_WINDOW = 0.12  # cycles per pixel, as wide as the window of a well-placed sideband


def complete_system(system: SystemSettings | None) -> SystemSettings | None:
    """Fill in the keys that [system] needs, with values that only the simulator may use."""
    if system is None:
        return None
    values = dict(system)
    missing = {name: one for name, one in SYSTEMS[system.kind].needed.items() if not values[name]}
    given = system.model_fields_set - set(missing)
    return SystemSettings.model_construct(given, **values | missing)


def complete_link(link: LinkSettings, info: ValidationInfo) -> LinkSettings:
    """Put the system's wavelength into [link], where drivers look for it on every bench."""
    if (system := info.data.get("system")) is None:
        return link
    wavelength = system.wavelength or link.wavelength
    if "wavelength" in link.model_fields_set and wavelength != link.wavelength:
        raise InputError("link.wavelength and system.wavelength differ. Keep one of them.")
    return link.model_copy(update={"wavelength": wavelength}) if system.wavelength else link


def complete_modes(modes: ModesSettings | None) -> ModesSettings | None:
    """Drop a [modes] that has no key, so that the bench file stays of version 1."""
    return None if modes == ModesSettings() else modes


def true_link(tables: Mapping[str, Any]) -> Link:
    """Return [link] for a table at its true size, from the completed tables of its devices."""
    far = tables.get("receive_slm") if tables["receiver"].traits.projects else None
    ends = tables["slm"], far or tables["camera"]
    radii = (end.aperture_radius * end.pitch for end in ends)
    return SYSTEMS[tables["system"].kind].fitted_link(_plain(tables), *radii)


def complete_slm(slm: SLMSettings | None, info: ValidationInfo) -> SLMSettings | None:
    """Fill in the iris, the aperture and the centre of [slm] or [receive_slm]."""
    if slm is None:
        return None
    sends, halved = info.field_name == "slm", _receiver(info).halved
    carrier = math.hypot(slm.carrier_x, slm.carrier_y)
    if slm.iris_diameter and "link" in info.data:
        slm = _with_iris(slm, info.data["link"].wavelength, carrier)
    iris, radius = slm.iris or slm.traits.iris(carrier), slm.aperture_radius
    if not radius:
        # With a known distance or lens, the aperture only says how much of the panel is used.
        link = Link() if sends and _has_length(info) else _link_to_fit(slm, info)
        # The iris must pass the link's steepest light with a quarter to spare. The radius is 3 mm
        # if that is enough, and it stays just inside the panel or the panel's half.
        needed = 1.25 * link.bandwidth * (link.transmit_radius if sends else link.receive_radius)
        needed *= not _at_true_size(info)
        room = min(0.48 * slm.height, (0.2 if halved else 0.48) * slm.width)
        radius = min(max(3e-3 / slm.pitch, needed / iris), room)
        iris = slm.iris or min(max(iris, needed / radius), carrier / 2)
    middle_of_half = (0.25 if sends else 0.75) * slm.width - 0.5
    center = middle_of_half if halved and slm.center_x is None else slm.center_x
    return slm.model_copy(update={"iris": iris, "aperture_radius": radius, "center_x": center})


def _with_iris(slm: SLMSettings, wavelength: float, carrier: float) -> SLMSettings:
    """Return an SLM's table with the iris in cycles per pixel that its diameter stands for."""
    assert slm.iris_diameter is not None
    assert slm.relay_f1 is not None
    spacing = order_spacing(wavelength, slm.relay_f1, slm.pitch)
    iris = iris_in_cycles(slm.iris_diameter, spacing, carrier)
    if slm.iris and not math.isclose(slm.iris, iris):  # stored settings hold both forms
        raise InputError("iris and iris_diameter say the same thing. Keep one of them.")
    return slm.model_copy(update={"iris": iris})


def complete_camera(camera: CameraSettings, info: ValidationInfo) -> CameraSettings:
    """Fill in the camera's carrier and, on a simulated camera, the frame size and the aperture."""
    receiver, side = _receiver(info), 512
    if receiver.traits.uses_sideband:
        _ = camera.sideband  # raises if the sideband overlaps other orders
    else:
        camera = _with_defaults(camera, carrier_x=0.0, carrier_y=0.0)
    if _at_true_size(info) and not receiver.traits.projects:
        return _sized_camera(camera, info)
    if camera.aperture_radius:
        return camera
    if not receiver.traits.projects:
        link = _link_to_fit(camera, info)
        window = camera.sideband.radius if receiver.traits.uses_sideband else ON_AXIS_WINDOW
        # The window must pass the link's steepest light with a quarter to spare. The aperture's
        # radius is 0.4 of the side, which grows in steps of 256 pixels. Frames beyond 2048 pixels
        # would be slow to simulate.
        needed = 1.25 * link.bandwidth * link.receive_radius / window
        side = min(max(side, 256 * math.ceil(needed / 0.4 / 256)), 2048)
    camera = _with_defaults(camera, width=side, height=side)
    return camera.model_copy(update={"aperture_radius": min(camera.width, camera.height) / 2.5})


def _sized_camera(camera: CameraSettings, info: ValidationInfo) -> CameraSettings:
    """Give a table at its true size its receive aperture, and a region that holds the aperture."""
    if "slm" not in info.data or "link" not in info.data:  # their own errors are reported
        return camera
    radius = camera.aperture_radius
    natural = SYSTEMS[info.data["system"].kind].camera_radius(_plain(info.data))
    unknown_pitch = camera.driver != "sim" and "pitch" not in camera.model_fields_set
    if unknown_pitch and (_has_length(info) or (natural and not radius)):
        raise InputError(
            "pitch is missing, and it gives the beam's size on the camera. Add the size of the "
            'camera\'s pixels, as in pitch = "5.86 um".'
        )
    if not radius:
        sides = [getattr(camera, name) for name in {"width", "height"} & camera.model_fields_set]
        if natural:
            radius = min([natural / camera.pitch, *((side - 6) / _FRAME for side in sides)])
        else:
            _link_to_fit(camera, info)
            radius = min(sides, default=camera.width) / 2.5
            return camera.model_copy(update={"aperture_radius": radius})
    # Cameras take regions in steps of up to 32 pixels.
    side = min(32 * math.ceil((_FRAME * radius + 6) / 32), 8192)
    camera = _with_defaults(camera, width=side, height=side)
    return camera.model_copy(update={"aperture_radius": radius})


def complete_receive_panel(table: object, info: ValidationInfo) -> object:
    """Give a projection's [receive_slm] the panel keys that it takes from [slm]."""
    receiver, slm = _receiver(info), info.data.get("slm")
    if slm is None or not receiver.traits.projects:
        return table
    if table is None and slm.driver != "sim":
        raise InputError(
            "A projection receiver needs this table. Add [receive_slm] with its "
            "aperture_radius, and its driver or else receiver.shared = true."
        )
    if not isinstance(table, dict | None):
        return table
    if receiver.shared:
        return (table or {}) | slm.model_dump(include=_PANEL_WIDE)
    return {"width": slm.width, "height": slm.height} if table is None else table


def complete_meter(meter: DeviceSettings | None, info: ValidationInfo) -> DeviceSettings | None:
    """Add a simulated power meter if the receiver needs a meter and the bench names none."""
    if meter is not None or not _receiver(info).metered or "slm" not in info.data:
        return meter
    if info.data["slm"].driver != "sim":
        raise InputError("receiver.detector names this table. Add it, with the meter's driver.")
    return DeviceSettings()


def complete_screen(
    panel: ScreenSLMSettings | None, info: ValidationInfo
) -> ScreenSLMSettings | None:
    """Add a simulated [screen_slm] if the turbulence needs that SLM, and fit its aperture."""
    turbulence, slm = (info.data.get(name) for name in ("turbulence", "slm"))
    if panel is None and turbulence and slm and turbulence.source == "screen_slm":
        if slm.driver != "sim":
            raise InputError(
                "turbulence.source names this table, and it is missing. "
                "Add [screen_slm] with the second SLM's driver and aperture_radius."
            )
        panel = ScreenSLMSettings(width=slm.width, height=slm.height)
    if panel is None or panel.aperture_radius:
        return panel
    link, position = _link_to_fit(panel, info), panel.position
    if _at_true_size(info) and {"link", "receiver", "slm", "camera"} <= info.data.keys():
        link, position = true_link(info.data), position * SYSTEMS[info.data["system"].kind].is_link
    filled = beam_radius(link, position) / diffracted_radius(link, position)
    # The diffracted beam must fit on the panel, so its radius stays under half of the shorter side.
    # The limit of 0.28 leaves room for light that turbulence spreads, and the key allows no less
    # than 8 pixels.
    radius = min(panel.shape) * min(0.28, 0.49 * filled)
    return panel.model_copy(update={"aperture_radius": max(radius, 8.0)})


def _at_true_size(info: ValidationInfo) -> bool:
    system = info.data.get("system")
    return system is not None and system.kind != DEFAULT_SYSTEM


def _has_length(info: ValidationInfo) -> bool:
    """Tell whether the system's model has a true length, such as a distance or a focal length."""
    kind = SYSTEMS[info.data["system"].kind] if _at_true_size(info) else None
    return kind is not None and kind.has_model and bool(kind.needed)


def _plain(tables: Mapping[str, Any]) -> dict[str, Any]:
    return {name: dict(one) for name, one in tables.items() if isinstance(one, Table)}


def _receiver(info: ValidationInfo) -> ReceiverSettings:
    return info.data.get("receiver") or ReceiverSettings()


def _with_defaults(camera: CameraSettings, **values: float) -> CameraSettings:
    """Return the camera's table with these values for the keys that the user left out."""
    unset = values.keys() - camera.model_fields_set
    return camera.model_copy(update={name: values[name] for name in unset})


def _link_to_fit(device: DeviceSettings, info: ValidationInfo) -> Link:
    """Return the link that sizes a simulated device's aperture. Raise for a real device."""
    if device.driver != "sim":
        raise InputError(
            f"aperture_radius is missing. Say how large the aperture is on the {device.driver!r} "
            "device, in pixels or as a length."
        )
    link: LinkSettings = info.data.get("link", LinkSettings())
    return link.build()
