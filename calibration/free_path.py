"""Calibrating a link, or free space on a table."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hwtoolkit.calibration.aberrations import AberrationMeasurement
from hwtoolkit.calibration.beams import Beams, CollimatedBeams, FocusedBeams
from hwtoolkit.calibration.empty_bench import EmptyBench
from hwtoolkit.calibration.equivalents import lengthened, recentered, tilt_and_lens
from hwtoolkit.calibration.field_camera import BeamEncoder, FieldCamera
from hwtoolkit.calibration.firstguess import from_rays
from hwtoolkit.calibration.method import Fit
from hwtoolkit.calibration.optical_model import BeamRecord, OpticalModel
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.measurement.passband import passed_cycles
from hwtoolkit.optics.systems.link import FEWEST_CYCLES, is_short, link_cycles
from hwtoolkit.optics.systems.relay import relay_magnification
from hwtoolkit.results.calibration import Calibration
from hwtoolkit.settings.bench import system_of
from hwtoolkit.units import format_quantity

_MOST_OVERFILL = 1.5  # focused test beams hold little light in the link's steepest third of rays
_MOST_FOCUS_ERROR = 0.3  # radians on the steepest test ray; more costs 15 modes their -40 dB


class FreePath(EmptyBench):
    """The method for free space: with focused beams, or on a short link with collimated beams."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self._link, self._cycles = bench.link, passed_cycles(self.settings)
        self.ties_wavefront = self._short = is_short(self._link, self._cycles)
        self._lens = bench.calibration.measured.get("lens", 0) if bench.calibration else 0
        true_size = "system.distance" in system_of(self.settings).keys
        self._key = "system.distance" if true_size else "link.distance"
        # The distance as that key states it. A true one lies behind the relay.
        larger = relay_magnification(dict(self.settings.slm)) if true_size else 1
        self._stated = self._link.distance * larger**2

    @property
    def path(self) -> float:
        slm = self.settings.slm
        return (
            self._link.distance
            * (slm.aperture_radius * slm.pitch / self._link.transmit_radius) ** 2
        )

    def require_resolution(self) -> None:
        link, passed = self._link, passed_cycles(self.bench.settings)
        if is_short(link, passed) or link_cycles(link) <= _MOST_OVERFILL * passed:
            return
        more = FEWEST_CYCLES / (passed * min(link.receive_radius / link.transmit_radius, 1))
        # The advised length has 30 % to spare, so the link's steepest rays pass with some room.
        distance = format_quantity(1.3 * self._stated * link_cycles(link) / passed, "m", 2)
        raise self._too_coarse(more, f", or a {self._key} of {distance}")

    def warnings(self, found: Calibration) -> Iterator[str]:
        yield from super().warnings(found)
        if found.measured.get("focus_error", 0) > _MOST_FOCUS_ERROR:
            told, seen = self._stated, found.measured["distance"]
            yield (
                f"The camera sees a plane about {format_quantity(seen, 'm', 3)} from the SLM, and "
                f"{self._key} is {format_quantity(told, 'm', 3)}. A correction of that would not "
                f"pass the iris, so fine modes mix. Correct {self._key}, and calibrate again."
                + " If lenses image the SLM onto the camera, try system.kind = image."
                * (seen < told)
            )

    def _choose_beams(self) -> Beams:
        link = self._link
        return CollimatedBeams(link, self._cycles) if self._short else FocusedBeams(link)

    def _measurement(self, camera: FieldCamera, encoder: BeamEncoder) -> AberrationMeasurement:
        if isinstance(self.beams, CollimatedBeams):
            radius = (
                None if encoder.slm.traits.delays else self.bench.settings.camera.aperture_radius
            )
            return _ShortLinkMeasurement(camera, encoder, self.beams, self._lens, radius)
        return AberrationMeasurement(camera, encoder, self.beams)

    def _described(self, model: OpticalModel, misfit: float) -> Fit:
        if not self._short:
            return Fit(model, misfit)
        # These are the lens in the correction, the link's length that would need no lens, and the
        # radians of defocus that remain on the steepest ray.
        lens, beams = self._lens + tilt_and_lens(model, self.beams)[1], self.beams
        numbers = {
            "lens": lens,
            "distance": self._stated / (1 / (1 + model.excess) + lens / beams.k),
            "focus_error": abs(model.excess) * beams.steepest**2 / (2 * beams.k),
        }
        return Fit(model, misfit, wavefront=numbers)


class _ShortLinkMeasurement(AberrationMeasurement):
    """The fit of a short link, whose pupil had the phase ``lens`` · s²/2 in earlier fits.

    A DMD's backplane is a strong lens, which looks like another length of the link. Only the
    image's size tells them apart, so a DMD's fit is given the receive aperture's stated ``radius``.
    """

    def __init__(
        self,
        camera: FieldCamera,
        encoder: BeamEncoder,
        beams: CollimatedBeams,
        lens: float,
        radius: float | None,
    ) -> None:
        super().__init__(camera, encoder, beams)
        self._earlier_lens, self._most_lens = lens, beams.strongest_lens / beams.extent
        self._radius = radius

    def _first_guess(self) -> OpticalModel:
        return from_rays(self._camera, self._encoder, self._beams)

    def _within_iris(self, model: OpticalModel) -> OpticalModel:
        """Leave the correction no tilt, and a lens for as much of the excess length as passes."""
        beams, most = self._beams, self._most_lens
        tilt, lens = tilt_and_lens(model, beams)
        power = beams.k / (1 + model.excess) + lens + self._earlier_lens
        own = 0.0  # the panel's own lens, whose correction brings the light back into the iris
        if self._radius is not None:
            own = power - beams.k / (1 + model.excess) * self._radius / model.aperture.radius
        allowed = min(max(power - beams.k, min(own, 0) - most), max(own, 0) + most)
        model = lengthened(model, beams, beams.k / (power - allowed) - 1)
        landing = model.on_sensor(np.array(tilt * (1 + model.excess) / beams.c))
        return self._centered(recentered(model, beams, complex(landing)), None)

    def _lasting_misfit(
        self, model: OpticalModel, records: list[BeamRecord], misfit: float
    ) -> float:
        # No correction undoes the excess, so a later verification will see it too.
        return self.model_fit.misfit(replace(model, excess=0), records) if model.excess else misfit
