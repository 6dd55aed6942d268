"""The sending end of a bench: from a basis and the bench's settings to holograms."""

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property, partial
from warnings import warn

import numpy as np

from hwtoolkit.errors import require_type
from hwtoolkit.files.paths import PathLike
from hwtoolkit.measurement.bandwidth_checks import check_transmitter, require_on_panel
from hwtoolkit.measurement.bases import sent_basis
from hwtoolkit.measurement.corrections import panel_encoder
from hwtoolkit.measurement.readings import Launch
from hwtoolkit.measurement.turbulence import panel_screens
from hwtoolkit.optics.arrays import Complexes, Reals, intensity
from hwtoolkit.optics.holograms.base import Hologram, hologram_bytes
from hwtoolkit.optics.modes.base import Modes
from hwtoolkit.optics.modes.basis import Basis, Field, fields_of
from hwtoolkit.optics.modes.grid import GridBasis
from hwtoolkit.results.calibration import Calibration, calibration_for
from hwtoolkit.settings.bench import Settings, system_of

_CACHE_BYTES = 256 << 20  # for each cache: 450 holograms of the default aperture


def holograms(
    settings: Settings,
    modes: Modes | Basis,
    *,
    seed: int = 0,
    realization: int = 0,
    calibration: Calibration | PathLike | None = None,
) -> Iterator[Hologram]:
    """Make the hologram of each mode for a bench's panel, with its corrections.

    No device is opened. Warnings about the set-up, which a run would list, are issued as Python
    warnings.

    Parameters
    ----------
    settings : Settings
        The bench, from ``load_settings`` or ``bench.settings``.
    modes : ModeSet, Bases or Basis
        The fields to launch.
    seed, realization : int
        They choose the phase screen, if the hologram is the source of turbulence.
    calibration : Calibration or path, optional
        A calibration to use in place of any that the bench file names.

    Returns
    -------
    iterator of Hologram
        A hologram for each mode. Each is drawn only when it is asked for.

    Examples
    --------
    >>> settings = hw.load_settings("sim-ideal", {"slm.panel": "holoeye-pluto"})
    >>> (hologram,) = hw.holograms(settings, hw.lg_modes(hw.Link(), labels=[(0, 3)]))
    >>> hologram.levels.shape
    (1080, 1920)
    """
    require_type("settings", settings, Settings, "Give bench.settings, or use load_settings.")
    transmitter = Transmitter(settings, modes, seed, calibration_for(settings, calibration))
    for message in transmitter.warnings:
        warn(message, stacklevel=2)
    return (transmitter.encode_own(index, realization) for index in range(len(modes)))


class HologramCache:
    """Keeps the first holograms that it is asked for, as many as fit.

    Scans go round their modes in order. That would empty a cache of the most recent holograms
    before any of them was used again.
    """

    def __init__(self, room: int = _CACHE_BYTES) -> None:
        self._kept: dict[Hashable, Hologram] = {}
        self._room = room

    def get(self, key: Hashable, make: Callable[[], Hologram]) -> Hologram:
        """Return the hologram that is kept under a key, or else the one that ``make`` gives."""
        hologram = self._kept.get(key) or make()
        if (len(self._kept) + 1) * hologram_bytes(hologram) <= self._room:
            self._kept[key] = hologram
        return hologram


class Transmitter:
    """Encodes a sent basis for the bench's SLM, after checking that it fits.

    Attributes
    ----------
    fields
        The fields of the sent basis.
    screened
        Whether the holograms carry the phase screens that make the turbulence.
    warnings
        What about the set-up will spoil the launched modes.
    """

    def __init__(
        self, settings: Settings, modes: Modes | Basis, seed: int, calibration: Calibration | None
    ) -> None:
        self.sent, self.wavelength = sent_basis(settings, modes), settings.link.wavelength
        self.fields = fields_of(self.sent, self.wavelength)
        require_on_panel("slm", settings.slm)
        turbulence = settings.build_turbulence()
        self.screened = settings.turbulence.source == "hologram" and not turbulence.still
        screen = turbulence if self.screened else None
        self.warnings = check_transmitter(settings, self.sent, screen)
        self.encoder, warnings = panel_encoder("slm", settings.slm, self.wavelength, calibration)
        self.warnings += warnings
        self._steps, self._cache = settings.receiver.phase_steps, self.new_cache()
        self._samples: dict[int, Complexes] = {}
        self._x, self._y = (axis * self.sent.plane.radius for axis in self.encoder.axes)
        if self.screened:
            link = system_of(settings).screen_link()
            self._screens = panel_screens("slm", link, turbulence, seed, self._x, self._y)

    def new_cache(self) -> HologramCache:
        """Return a cache for this transmitter's holograms. It keeps none that carry a screen."""
        return HologramCache(0 if self.screened else _CACHE_BYTES)

    def keep_no_holograms(self) -> None:
        """Stop caching the sent basis, as suits a scan that sends each field once."""
        self._cache = HologramCache(0)

    def blank(self) -> Hologram:
        """Return the hologram that launches nothing."""
        return self.encoder.blank()

    def exact_launch(self, basis: Basis, index: int, realization: int | None = None) -> Launch:
        """Prepare a field of any basis for air at rest, with its amplitude in every encoding."""
        field, screen = basis.field(index, self.wavelength), self._screen(realization, 0.0)
        return Launch(index, field, partial(self._encode, basis, index, screen, True), realization)

    def launch(self, index: int, realization: int | None, time: Callable[[], float]) -> Launch:
        """Prepare a field of the sent basis. ``time`` tells how far any screen has moved."""

        def encode() -> Hologram:
            return self._cache.get(index, lambda: self.encode_own(index, realization, time()))

        return Launch(index, self.fields[index], encode, realization)

    def encode_own(self, index: int, realization: int | None, time: float = 0.0) -> Hologram:
        """Return the hologram of a field of the sent basis, with any screen of that moment."""
        return self._encode(self.sent, index, self._screen(realization, time))

    def sum_drawer(self, weights: Complexes) -> Callable[[int], Complexes]:
        """Return a function that gives a sum for ``encode_samples``, by its column of ``weights``.

        A grid keeps no sums. Other sums are on the encoder's coarse nodes, if it has any.
        """
        if isinstance(grid := self.sent, GridBasis):
            return lambda number: grid.summed(weights[:, number])(self._x, self._y[:, None])
        if (coarse := self._coarse) is not None:
            return np.tensordot(weights.T.astype(np.complex64), coarse, 1).__getitem__
        return self.sums(weights).__getitem__

    @cached_property
    def _coarse(self) -> Complexes | None:
        """The sent basis on the encoder's coarse nodes, or None unless they resolve every field."""
        samples = []
        for index in range(len(self.sent)):
            field = self._in_radii(self.sent, index)
            if (one := self.encoder.coarse_samples(field, self.sent.charge(index))) is None:
                return None
            samples.append(one)
        return np.array(samples)

    def sums(self, weights: Complexes) -> Complexes:
        """Return sums ``[sum, polarization, y, x]`` on the panel, for ``weights[field, sum]``."""
        sums = None
        for index in np.flatnonzero(weights.any(axis=1)).tolist():
            if (samples := self._samples.get(index)) is None:
                samples = self.fields[index](self._x, self._y[:, None]).astype(np.complex64)
            if (len(self._samples) + 1) * samples.nbytes <= _CACHE_BYTES:
                self._samples[index] = samples
            if sums is None:
                sums = np.zeros((weights.shape[1], *samples.shape), np.complex64)
            for one, weight in zip(sums, weights[index].tolist(), strict=True):
                one += weight * samples
        return np.asarray(sums)

    def unit_samples(self, field: Field) -> Complexes:
        """Return a field on the panel, as ``sums`` does, with unit power inside the aperture."""
        samples = np.asarray(field(self._x, self._y[:, None]), np.complex64)
        power = np.sum(intensity(samples) * self._areas, dtype=float)
        return np.asarray(samples / np.float32(np.sqrt(power)))

    @cached_property
    def _areas(self) -> Reals:
        """The area of each of the panel's pixels that lies inside the aperture, and else zero."""
        inside = np.hypot(self._x, self._y[:, None]) <= self.sent.plane.radius
        return np.asarray(inside * (self._x[1] - self._x[0]) ** 2, np.float32)

    def encode_samples(self, samples: Complexes, realization: int | None, time: float) -> Hologram:
        """Return the hologram of one of the ``sums``, with its amplitude and with any screen."""
        screen = self._screen(realization, time)
        return self.encoder.encode(lambda *_: samples, steps=self._steps, screen=screen, exact=True)

    def _encode(
        self, basis: Basis, index: int, screen: Reals | None = None, exact: bool = False
    ) -> Hologram:
        field, charge = self._in_radii(basis, index), basis.charge(index)
        return self.encoder.encode(
            field, steps=self._steps, charge=charge, screen=screen, exact=exact
        )

    def _in_radii(self, basis: Basis, index: int) -> Field:
        """Return a field of a basis as an encoder takes it, with x and y in aperture radii."""
        field, radius = basis.field(index, self.wavelength), basis.plane.radius
        return lambda u, v: field(u * radius, v * radius)

    def _screen(self, realization: int | None, time: float) -> Reals | None:
        if not self.screened or realization is None:
            return None
        return np.asarray(self._screens.at(realization, time)[0])
