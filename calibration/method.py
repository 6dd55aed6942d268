"""The seam for calibrating a kind of optical system, and what can be done without a model of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from hwtoolkit.calibration.beams import PlainBeams
from hwtoolkit.calibration.carrier import find_carrier_through_speckle
from hwtoolkit.calibration.check.detection import DetectionCheck
from hwtoolkit.calibration.field_camera import BeamEncoder, FieldCamera
from hwtoolkit.calibration.optical_model import OpticalModel
from hwtoolkit.errors import InputError
from hwtoolkit.measurement.bench import Bench, switch_light
from hwtoolkit.measurement.turbulence import TurbulenceEmulator
from hwtoolkit.optics.arrays import Reals
from hwtoolkit.optics.interferometry.offaxis import Band
from hwtoolkit.optics.modes.base import Modes
from hwtoolkit.results.calibration import Calibration
from hwtoolkit.settings.bench import system_of

STEPS = "exposure", "timing", "carrier", "response", "geometry", "illumination", "wavefront"
FITTED_STEPS = {"geometry", "illumination", "wavefront"}  # a single fit gives all three
RESPONSE_STEP, FINE_STEP, FLOOR_STEP = "response", "fine-structure", "floor"
LATE_STEPS = FINE_STEP, FLOOR_STEP  # they need an empty bench and all of STEPS, and may be left out
EMPTY_BENCH = (
    "take the device out, calibrate the empty bench with its own system.kind (image, fourier or "
    "free-space), put the device back, and use that calibration with system.kind = unknown"
)


@dataclass(frozen=True, eq=False)
class Fit:
    """What a fit of the optics found.

    Attributes
    ----------
    model
        The aperture's place and the wave, and what the corrections in use have left of the pupil.
    misfit
        The share of the test beams' power that the model does not explain.
    geometry, illumination, wavefront
        Further numbers that each step adds to the calibration's ``measured``.
    """

    model: OpticalModel
    misfit: float
    geometry: dict[str, float] = field(default_factory=dict)
    illumination: dict[str, float] = field(default_factory=dict)
    wavefront: dict[str, float] = field(default_factory=dict)


class Method:
    """How a kind of system is calibrated. A subclass is listed in ``calibration/methods.py``.

    This class serves systems without a model, so it fits nothing. A method is built anew whenever
    the bench's calibration has changed.

    Attributes
    ----------
    steps
        The steps that the method can run, without ``LATE_STEPS``.
    measures_throughput
        Whether the bench is empty, so that its throughput is the scale for a device's loss.
    ties_wavefront
        Whether the wavefront holds only with the reference's phase from the same fit.
    ties_all
        Whether the geometry, the illumination and the wavefront hold only together.
    mixes
        Whether the system has crosstalk of its own, so that a trial's cannot judge the bench.
    allowed_misfit
        The share of the power that may go astray in a verification, beyond twice the calibration's
        own share. Without it, noise alone would fail a nearly perfect calibration.
    """

    steps: tuple[str, ...] = tuple(step for step in STEPS if step not in FITTED_STEPS)
    measures_throughput = ties_wavefront = ties_all = mixes = False
    allowed_misfit = 2e-3

    def __init__(self, bench: Bench) -> None:
        self.bench, self.settings = bench, bench.calibrated_settings

    @property
    def all_steps(self) -> tuple[str, ...]:
        """The steps that the method can run, with ``LATE_STEPS`` if the bench is empty."""
        return self.panel_steps + LATE_STEPS * self.measures_throughput

    @property
    def panel_steps(self) -> tuple[str, ...]:
        """The ``steps`` that suit the panel. A binary panel has no phase response."""
        delays = self.settings.slm.traits.delays
        return tuple(step for step in self.steps if delays or step != RESPONSE_STEP)

    @cached_property
    def beams(self) -> PlainBeams:
        """The test beams that suit the bench."""
        return PlainBeams()

    def prepare(self) -> None:
        """Make the air still and switch the light on. Raise if no calibration is possible."""
        if self.settings.receiver.traits.projects:
            raise InputError(
                "Calibrating needs a reference beam. Set one up for the time, with receiver.kind = "
                "'off-axis': a projection then uses the SLM's corrections. Or use the vendor's "
                "files, and 'hwtoolkit lut'."
            )
        self.require_resolution()
        if not (air := TurbulenceEmulator(self.bench)).can_still:
            raise InputError(
                "The bench file has turbulence in the link, and no [channel] to still it. It would "
                "be calibrated away. Switch it off, and leave its strength out for this command, "
                "as in --set turbulence.cn2=auto."
            )
        air.select(None)
        switch_light(self.bench.light, True)

    def require_resolution(self) -> None:
        """Raise InputError if the test beams would not get through the bench."""

    def find_carrier(
        self, detection: DetectionCheck, camera: FieldCamera, encoder: BeamEncoder
    ) -> Band:
        """Find the sideband that holds the field, and tune the camera to it."""
        return find_carrier_through_speckle(detection, camera, encoder)

    def fit(self, camera: FieldCamera, encoder: BeamEncoder, center: complex | None) -> Fit:
        """Send test beams and fit the optics, about any ``center`` in pixels of the frame."""
        raise self.unfitted()

    def misfit(self, camera: FieldCamera, encoder: BeamEncoder, model: OpticalModel) -> float:
        """Send test beams, and return the share of their power that a calibrated model misses."""
        raise self.unfitted()

    def trial_modes(self) -> Modes | None:
        """Return the modes to measure before and after, or None if no modes should stay unmixed."""
        return None

    def figure_db(self, modes: Modes, crosstalk: Reals) -> float | None:
        """Return the figure by which a trial is judged, or None if that is its crosstalk."""
        return None

    def warnings(self, found: Calibration) -> Iterator[str]:
        """Yield the warnings about a new calibration that are particular to this method."""
        if "geometry" in found.steps:
            yield (
                "The carrier, the response, the geometry, the illumination and the wavefront are "
                f"those of the empty bench. To find them again, {EMPTY_BENCH}."
            )
        else:
            yield (
                "Without a model of the system, the geometry, the illumination, the wavefront and "
                "the empty bench's throughput cannot be found, and the carrier is only rough. The "
                f"bench's aberrations stay in every matrix. To correct them, {EMPTY_BENCH}."
            )

    def unfitted(self) -> InputError:
        """Return the error for a request that needs a fit of the optics."""
        return InputError(
            f"The geometry, the illumination and the wavefront cannot be found or tested through "
            f"{system_of(self.settings).title}, nor the exact carrier or any crosstalk. For "
            f"those, {EMPTY_BENCH}."
        )
