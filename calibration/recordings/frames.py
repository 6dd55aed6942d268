"""A set of frames from files, read with a bench's geometry or with its own."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import ndimage

from hwtoolkit.calibration.recordings.benchless import Guess, beat_of, guess_bench
from hwtoolkit.calibration.recordings.rereading import Rereader, Stored
from hwtoolkit.calibration.recordings.series import in_series
from hwtoolkit.errors import InputError
from hwtoolkit.files.benchfile import load_settings
from hwtoolkit.files.settings import Settings
from hwtoolkit.files.stacks import Recording, recording_from
from hwtoolkit.measurement.alignment import Calibration, corrected
from hwtoolkit.measurement.analysis import Analysis, analysis_setup
from hwtoolkit.measurement.exposure import hot_pixels
from hwtoolkit.measurement.reader import camera_terms
from hwtoolkit.measurement.records import Columns, Snapshot
from hwtoolkit.optics.arrays import Complexes, Integers, Reals
from hwtoolkit.optics.modes.base import ModeSet
from hwtoolkit.optics.offaxis import Band, field_on_pixels
from hwtoolkit.optics.suitability import overlap_warnings

_NOT_LAUNCHED = "Frames do not tell how much light was launched."


class FrameSet:
    """The frames of a recording, one or a series for each column, and their companions."""

    def __init__(
        self,
        recording: Recording,
        settings: Settings,
        calibration: Calibration | None,
        reference: object,
        background: object,
    ) -> None:
        if settings.receiver.kind == "projection":
            raise InputError("A projection's frames hold no field. Give its run, or its matrix.")
        self._recording, self._settings, self._calibration = recording, settings, calibration
        self._frames, self._clipped = recording.frames, recording.clipped
        self._shape, self._doubts = self._frames[0].shape, list[str]()
        if settings.receiver.kind == "phase-shifting":
            self._frames, self._doubts = in_series(self._frames, settings.receiver.steps)
            self._clipped = [any(one) for one in np.reshape(self._clipped, (len(self), -1))]
            steps = {"receiver.steps": len(self._frames[0])}
            self._settings = load_settings(settings, steps)
        self._reference = self._single("reference", reference)
        background = recording.background if background is None else background
        self._background = self._single("background", background)

    def __len__(self) -> int:
        return len(self._frames)

    def analyzed(self, modes: ModeSet, given: Mapping[str, object] | None) -> Analysis:
        """With ``given`` overrides in place of a bench, the geometry is found from the frames."""
        if len(self) % len(modes):
            raise InputError(
                f"There are {len(self)} frames for {len(modes)} modes. Give one for each mode, "
                "or whole rounds of them; check --count, and keep other images out of the folder."
            )
        if given is None:
            guess, origin = self._described(modes)
        else:
            origin = 0, 0
            guess = guess_bench(self._frames, modes, self._settings, given, self._profile(origin))
        frames = self._mended(origin)
        if guess.backward:
            frames = [np.roll(series[::-1], 1, axis=0) for series in frames]
        profile = self._profile(origin)
        references = {} if self._reference is None else {1.0: self._reference}
        stored = Stored(frames, [1.0] * len(frames), self._clipped, references, profile)
        rereader = Rereader(stored, self._settings, guess.terms, guess.modes, origin)
        reader, readings = rereader.reader, list(rereader.readings())

        assumed = "All modes are taken to have been launched with the same power, for mdl_db"
        if profile is None:
            assumed += ", and the reference beam to be flat (--reference gives its profile)"
        elif self._settings.camera.dark_level is None and self._calibration is None:
            assumed += ", and the camera to read 0 in the dark (else set camera.dark_level)"
        overlaps = overlap_warnings(guess.modes, reader.projector)
        setup = analysis_setup(
            modes,
            self._settings,
            charges=reader.projector.charges.tolist(),
            realizations=len(frames) // len(modes),
            throughput=float(np.mean([reading.projection.power for reading in readings])),
            warnings=[
                *self._recording.warnings,
                *self._doubts,
                *overlaps,
                *guess.warnings,
                f"{assumed}.",
            ],
            receiver=self._settings.receiver.kind,
            unavailable=dict.fromkeys(("received_power", "launched_power"), _NOT_LAUNCHED),
            calibration=guess.terms,
            found=guess.found,
        )
        columns = Columns.join([Columns.of(reading, math.nan, setup) for reading in readings])
        columns.exposure[:] = math.nan
        last = readings[len(modes) - 1]
        picture = reader.picture(last, as_seen=given is not None)
        frame = last.frame.reshape(-1, *self._shape)[0]
        snapshot = Snapshot(len(modes) - 1, np.zeros((1, 1), np.uint8), frame, picture)
        if given is None and self._background is None:
            return Analysis(setup, columns, snapshot, rereader.pictures)
        return Analysis(setup, columns, snapshot, lambda: self._on_pixels(frames, guess.band))

    def _described(self, modes: ModeSet) -> tuple[Guess, tuple[int, int]]:
        """What the bench file and the calibration say, and where the frames lie on the sensor."""
        camera, found = self._settings.camera, self._calibration
        if modes.link != self._settings.link.build():
            raise InputError("The modes belong to another link. Make them from the bench's.")
        if self._shape != (camera.height, camera.width):
            raise InputError(
                f"The frames have {self._shape[1]} x {self._shape[0]} pixels, which is not what "
                "the bench file says. Correct camera.width, height, left and top."
            )
        origin = camera.top or 0, camera.left or 0
        if found is not None and camera.top is camera.left is None:
            origin = found.origin
        band = corrected(self._settings, found.keys if found else {})._band()
        return Guess(camera_terms(found), modes, band, False, {}, []), origin

    def _mended(self, origin: tuple[int, int]) -> list[Integers]:
        """With no reference frame to take them out, known hot pixels get their neighbours' mean."""
        dark = None if self._calibration is None else self._calibration.dark_frame
        if dark is None or self._reference is not None or not self._same_region(origin):
            return self._frames
        hot, around = hot_pixels(self._settings.camera.bit_depth, dark), np.full((3, 3), 1 / 8)
        around[1, 1] = 0
        shaped = around.reshape((1,) * (self._frames[0].ndim - 2) + around.shape)
        return [np.where(hot, ndimage.correlate(one, shaped), one) for one in self._frames]

    def _same_region(self, origin: tuple[int, int]) -> bool:
        found = self._calibration
        if found is None or found.reference is None:
            return False
        return (found.reference.shape, found.origin) == (self._shape, origin)

    def _single(self, name: str, source: object) -> Reals | None:
        """The mean of the frames in a source, on the recording's own scale."""
        if source is None:
            return None
        other = recording_from(source)
        if not other.frames or other.frames[0].shape != self._shape:
            raise InputError(f"The {name} is not a frame of the others' size. Give one that is.")
        return np.asarray(np.mean(other.frames, axis=0) * self._recording.scale / other.scale, "f4")

    def _profile(self, origin: tuple[int, int]) -> Reals | None:
        found, dark = self._calibration, self._settings.camera.dark_level
        if self._reference is not None:
            return self._reference - (dark or (found.measured.get("dark_level", 0) if found else 0))
        return found.reference if found and self._same_region(origin) else None

    def _on_pixels(self, frames: Sequence[Integers], band: Band) -> Complexes:
        fill = self._settings.camera.fill_factor
        fields = np.array([field_on_pixels(beat_of(frame), band, fill) for frame in frames])
        if self._background is not None:
            fields *= np.exp(-1j * np.angle(field_on_pixels(self._background, band, fill)))
        return fields / np.float32(self._recording.scale)
