"""The table of a bench file that gives the simulator its faults."""

from typing import Self

from pydantic import model_validator

from hwtoolkit.settings.keys import Angle, Carrier, Duration, Length, Pixels, Table, keep_one, key


class SimSettings(Table):
    """The faults of the simulated bench. Only simulated devices read this table."""

    realtime: bool = key(
        False, "whether simulated devices wait in real time, not on a virtual clock"
    )
    signal_power: float = key(
        1.0, "the signal beam's relative power; 0 blocks the beam", ge=0, le=1e6
    )
    reference_power: float = key(
        1.0, "the reference beam's relative power; 0 blocks the beam", ge=0, le=1e6
    )
    beam_offset_x: Length = key(
        0.0, "the beam's x offset at the receiver, as a length in link units"
    )
    beam_offset_y: Length = key(
        0.0, "the beam's y offset at the receiver, as a length in link units"
    )
    spiral_plate: float = key(0.0, "the charge of a spiral phase plate in the transmit aperture")
    channel_aberration: list[float] | None = key(
        None,
        "a phase plate's Zernike terms in waves rms, from Noll index 2 on",
        [0, 0, 0.1],
        max_length=230,
    )
    scatterer_inputs: int | None = key(
        None,
        "the number of input modes of a mode mixer that replaces the diffuser",
        21,
        ge=1,
        le=120,
    )
    scatterer_outputs: int | None = key(
        None,
        "the number of output modes of a mode mixer that replaces the diffuser",
        21,
        ge=1,
        le=120,
    )
    fiber_length: Length | None = key(None, "the length of the fibre under test", "2 m", gt=0)
    fiber_mixing: float | None = key(
        None, "the share of a fibre mode's power that leaves its mode group", 0.05, ge=0, le=1
    )
    stops: bool = key(False, "whether both apertures are real stops, and not only computed")
    level_2pi: float | None = key(
        None, "the panel's true grey level for 2π, in place of stroke", 217, gt=0
    )
    zero_order: float = key(0.0, "the share of the zero order that passes the iris", ge=0, le=1)
    stretch: float = key(
        0.0, "the image's stretch along the link's x, as a share of its width", ge=-0.2, le=0.2
    )
    fiber_radius: Pixels | None = key(
        None, "the fibre mode's 1/e² radius in receive SLM pixels; flat if left out", 500, gt=0
    )
    full_well: float = key(
        30000.0, "the number of electrons in a camera pixel at the highest count", gt=0, le=1e12
    )
    readout_time: Duration = key(
        0.002, "the time to read a frame out, after its exposure", ge=0, le=10
    )
    shot_noise: bool = key(True, "whether the detector has shot noise")

    counts_computing: bool = key(
        False, "whether real computing time, but not the simulator's, passes on the virtual clock"
    )
    upload_time: Duration = key(
        2.5e-4, "the time to load one pattern into a binary panel's memory", ge=0, le=10
    )
    lost_pulses: float = key(
        0.0, "the share of a sequence's trigger pulses that give no frame", ge=0, le=1
    )
    stray_pulses: float = key(
        0.0, "the chance of a false trigger pulse during each pattern of a sequence", ge=0, le=1
    )

    unit: int | None = key(
        None,
        "the number of a random bench, which draws the faults that are left out",
        0,
        ge=0,
        lt=2**63,
    )
    stroke: Angle | None = key(
        None, "the panel's true phase range over all grey levels, in rad", "2.4 pi", ge=-60, le=60
    )
    nonlinearity: float | None = key(
        None, "the nonlinearity of the panel's phase response, from 0 to 1", 0.5, ge=0, le=1
    )
    aberration: float | None = key(
        None, "the panel's aberration, in waves peak to valley", 1, ge=0, le=20
    )
    illumination_radius: Pixels | None = key(
        None, "the true 1/e² radius of the beam on the SLM, in pixels", 400, gt=0
    )
    illumination_x: Pixels | None = key(None, "the x offset of the beam on the SLM, in pixels", 40)
    illumination_y: Pixels | None = key(None, "the y offset of the beam on the SLM, in pixels", 40)
    blur: Pixels | None = key(
        None, "the true rms width of the panel's phase blur, in pixels", 0.5, ge=0, le=3
    )
    unmodulated: float | None = key(
        None, "the share of the power that the panel reflects unmodulated", 0.05, ge=0, le=1
    )
    slm_latency: Duration | None = key(
        None, "the true time until a new pattern starts to appear", "50 ms", ge=0
    )
    rise_time: Duration | None = key(
        None, "the panel's true rise time, from 10 to 90 %", "30 ms", gt=0
    )
    flicker: float | None = key(
        None,
        "the amplitude of the panel's flicker, as a share of the phase delay",
        0.01,
        ge=0,
        le=0.1,
    )
    rotation: Angle | None = key(
        None, "the image's true rotation on the camera, in rad or as '92 deg'", "92 deg"
    )
    mirror: bool | None = key(
        None, "whether the true image has x reversed, before its rotation", True
    )
    offset_x: Pixels | None = key(None, "the image's x offset from mid-frame, in camera pixels", 15)
    offset_y: Pixels | None = key(None, "the image's y offset from mid-frame, in camera pixels", 15)
    magnification: float | None = key(
        None, "the image's true size on the camera over its stated size", 1.05, ge=0.2, le=5
    )
    defocus: Length | None = key(
        None, "the length by which the camera's plane lies past the receive plane", "30 m"
    )
    reference_radius: Pixels | None = key(
        None, "the reference beam's 1/e² radius, in camera pixels", 300, gt=0
    )
    reference_curvature: float | None = key(
        None, "the reference beam's curvature, in waves at the aperture's rim", 1, ge=-50, le=50
    )
    carrier_x: Carrier | None = key(
        None, "the sideband's true frequency along x, in cycles per pixel", -0.26
    )
    carrier_y: Carrier | None = key(
        None, "the sideband's true frequency along y, in cycles per pixel", 0.24
    )
    drift: float | None = key(
        None, "the drift rate of the interferometer's phase, in rad/s rms", 0.5, ge=0
    )
    dark_level: float | None = key(None, "the sensor's true counts in the dark", 64, ge=0)
    hot_pixels: float | None = key(
        None, "the share of the camera's pixels that are hot", 2e-4, ge=0, le=0.1
    )
    read_noise: float | None = key(None, "the camera's read noise, in electrons rms", 10, ge=0)
    stale_frames: int | None = key(
        None, "the number of old frames that the camera queues", 1, ge=0, le=100
    )

    mirror_leakage: float | None = key(
        None, "the power from a DMD's mirror that is off, over that when on", 1e-3, ge=0, le=0.5
    )
    stuck_mirrors: float | None = key(
        None, "the share of a DMD's mirrors that are stuck on or off", 1e-5, ge=0, le=0.1
    )

    dirty: bool | None = key(
        None, "whether to draw the fine faults of real optics too, such as dust", True
    )
    etalon: float | None = key(
        None, "the amplitude reflection coefficient of the panel's cover glass", 0.08, ge=0, le=0.5
    )
    ghost: float | None = key(
        None, "the power of a ghost reflection, as a share of the signal", 1e-3, ge=0, le=1
    )
    dust: float | None = key(
        None, "the share of each beam's area that dust covers", 6e-3, ge=0, le=0.1
    )
    ripple: float | None = key(
        None, "the rms ripple of each beam, as a share of its field", 0.05, ge=0, le=0.5
    )
    jitter: float | None = key(
        None,
        "the rms pointing jitter, as a share of a beam's waist and divergence",
        0.004,
        ge=0,
        le=0.2,
    )
    relay_aberration: float | None = key(
        None,
        "the relay's aberration in waves rms, within 4 cycles per aperture radius",
        0.01,
        ge=0,
        le=1,
    )
    stroke_variation: float | None = key(
        None,
        "the stroke's peak-to-valley variation over the aperture, as a share",
        0.1,
        ge=0,
        le=0.5,
    )
    fringing: Pixels | None = key(
        None, "the reach of the panel's lopsided fringing fields, in pixels", 0.25, ge=0, le=0.6
    )
    level_flicker: Angle | None = key(
        None, "the fast phase flicker of the worst grey level, in rad", "0.1 pi", ge=0, le=2
    )
    distortion: float | None = key(
        None,
        "the image's distortion at the aperture's rim, as a share of the radius",
        0.003,
        ge=0,
        le=0.03,
    )
    pixel_gain: float | None = key(
        None, "the rms spread of the camera pixels' gains, as a share", 0.015, ge=0, le=0.3
    )
    phase_wander: Angle | None = key(
        None, "the interferometer's rms phase change in 0.1 s, in rad", "1 rad", ge=0, le=100
    )
    contrast_loss: float | None = key(
        None, "the mean share of the fringe contrast that vibration takes", 0.03, ge=0, le=0.9
    )
    power_noise: float | None = key(
        None, "the laser's rms power noise, as a share of its power", 0.01, ge=0, le=0.5
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        keep_one(self, "stroke", "level_2pi")
        return self


_KEYS = list(SimSettings.model_fields)
SEQUENCE_KEYS = tuple(_KEYS[_KEYS.index("counts_computing") : _KEYS.index("unit")])
DIRT_KEYS = tuple(_KEYS[_KEYS.index("dirty") :])
# The faults that only a panel of mirrors has, and those that only a liquid crystal has.
MIRROR_KEYS = "mirror_leakage", "stuck_mirrors"
CRYSTAL_KEYS = (
    "level_2pi",
    "stroke",
    "nonlinearity",
    "blur",
    "unmodulated",
    "flicker",
    "etalon",
    "stroke_variation",
    "fringing",
    "level_flicker",
)
