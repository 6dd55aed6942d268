"""Calibrating an empty bench, whose model tells what should arrive of any test beam."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

from hwtoolkit.calibration.aberrations import AberrationMeasurement
from hwtoolkit.calibration.beams import Beams
from hwtoolkit.calibration.carrier import find_carrier
from hwtoolkit.calibration.check.crosstalk import trial_modes
from hwtoolkit.calibration.check.detection import DetectionCheck
from hwtoolkit.calibration.field_camera import BeamEncoder, FieldCamera
from hwtoolkit.calibration.method import STEPS, Fit, Method
from hwtoolkit.calibration.optical_model import OpticalModel
from hwtoolkit.calibration.other_kind import other_kind
from hwtoolkit.errors import DeviceError, InputError, MeasurementError
from hwtoolkit.measurement.passband import iris_cycles, passed_cycles
from hwtoolkit.optics.interferometry.offaxis import Band
from hwtoolkit.optics.modes.base import Modes
from hwtoolkit.results.calibration import Calibration

_POOR_DB = -20  # a hundred times the crosstalk of a good calibration, so some fault remains
_BEAMS = 4  # random beams; each fills the whole aperture, so a few already give a steady mean


class EmptyBench(Method, ABC):
    """The method for a system with a model. A subclass gives the test beams, and reads the fit."""

    steps, measures_throughput = STEPS, True

    @cached_property
    def beams(self) -> Beams:
        return self._choose_beams()

    @property
    @abstractmethod
    def path(self) -> float:
        """The free path in metres after which rays lie as they do on the camera, but for scale."""

    def find_carrier(
        self, detection: DetectionCheck, camera: FieldCamera, encoder: BeamEncoder
    ) -> Band:
        return find_carrier(detection, camera, encoder)

    def fit(self, camera: FieldCamera, encoder: BeamEncoder, center: complex | None) -> Fit:
        try:
            fit = self._described(*self._measurement(camera, encoder).run(center))
        except DeviceError:
            raise
        except MeasurementError as error:
            if advice := other_kind(self.bench, camera, self.path):
                raise MeasurementError(f"{error} {advice}") from None
            raise
        if self.beams.spreads:
            radius = encoder.slm.aperture_radius
            slope = encoder.corrections.roll_off + fit.model.roll_off / self.beams.steepest * radius
            fit.illumination.update(roll_off_x=slope.real, roll_off_y=slope.imag)
        return fit

    def misfit(self, camera: FieldCamera, encoder: BeamEncoder, model: OpticalModel) -> float:
        measurement = self._measurement(camera, encoder)
        return measurement.model_fit.misfit(model, measurement.send_speckles(model, _BEAMS))

    def trial_modes(self) -> Modes:
        return trial_modes(self.settings)

    def warnings(self, found: Calibration) -> Iterator[str]:
        # A calibrated bench has an efficiency of about 0.99, so under 0.9 it loses light somewhere.
        lossy = (found.to_dict().get("after_efficiency") or 0) < 0.9
        if set(self.panel_steps) <= set(found.steps) and (found.after_db > _POOR_DB or lossy):
            yield (
                f"Even calibrated, the bench has {found.after_db:.1f} dB of crosstalk in still "
                "air. Run all steps, and see what 'hwtoolkit check' says with this calibration."
            )

    @abstractmethod
    def _choose_beams(self) -> Beams:
        """Return the kind of test beams that passes the iris and the camera's window."""

    @abstractmethod
    def _measurement(self, camera: FieldCamera, encoder: BeamEncoder) -> AberrationMeasurement:
        """Return the procedure that sends the test beams and fits them."""

    @abstractmethod
    def _described(self, model: OpticalModel, misfit: float) -> Fit:
        """Return a fitted model together with the numbers that it gives for this system."""

    def _too_coarse(self, more: float, instead: str = "") -> InputError:
        """Return the error for a bench whose test beams need ``more`` times its passband."""
        settings = self.bench.settings
        passed = passed_cycles(settings)
        part, table, other = "camera's window", "camera", "Or tilt the reference to finer fringes."
        if passed == iris_cycles(settings):
            part, table, other = "iris", "slm", "Or widen slm.iris, with a steeper carrier."
        radius = math.ceil(getattr(settings, table).aperture_radius * more)
        return InputError(
            f"This bench cannot be calibrated: the {part} passes only {passed:.2g} cycles over the "
            f"SLM's aperture radius, and its test beams need {passed * more:.2g}. Use a "
            f"{table}.aperture_radius of {radius} pixels{instead}. {other}"
        )
