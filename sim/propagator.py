"""The split-step Fourier method: free space and thin screens in turn."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from hwtoolkit.errors import InputError
from hwtoolkit.optics.arrays import Complexes, Reals, finite_array, phasors
from hwtoolkit.optics.link import Link, require_link
from hwtoolkit.optics.modes.base import ModeSet, require_modes
from hwtoolkit.optics.turbulence.air import Turbulence
from hwtoolkit.optics.turbulence.reduction import Aperture, Reduction
from hwtoolkit.optics.turbulence.sampling import Grid, choose_grid
from hwtoolkit.optics.turbulence.screens import PhaseScreens
from hwtoolkit.sim.strips import StripSteps, radices


class Propagator:
    """A split-step propagator that carries fields across a link through phase screens.

    Every step conserves power. The grid is periodic. It is so wide that light from the transmit
    aperture does not wrap around into the receive aperture. Fields are u in u · exp(ikz), with 2ik
    ∂u/∂z + Δu = 0.

    Parameters
    ----------
    link : Link
        The link to cross.
    turbulence : Turbulence
        The turbulence, which also decides the grid and the number of screens.

    Attributes
    ----------
    axis : ndarray, shape (n,)
        The grid's coordinates along x and y, in metres from the link's axis.
    positions : ndarray, shape (screens,)
        The distance of each screen from the transmitter, in metres.

    Raises
    ------
    InputError
        If the grid or the number of screens is not adequate for this link and turbulence.

    Examples
    --------
    >>> from hwtoolkit.sim import Propagator
    >>> path = Propagator(hw.Link(), hw.Turbulence(cn2=4e-14))
    >>> fields = path.launch(hw.svd_modes(hw.Link(), 3))
    >>> path.propagate(fields, path.screens(seed=1)).shape
    (3, 128, 128)
    """

    def __init__(self, link: Link, turbulence: Turbulence) -> None:
        require_link(link)
        self._grid = choose_grid(turbulence, link)
        self._screens = PhaseScreens(link, turbulence)
        self.axis, self.positions = self._grid.axis, self._screens.positions
        self._link, self._steps = link, SplitStep(link, self._grid, self.positions)

    def launch(self, modes: ModeSet) -> Complexes:
        """Return the modes' fields just behind the transmit aperture, on the grid.

        Light that is too steep for the grid is left out, because it would miss the receiver. If you
        sample a field on ``axis`` yourself, that light aliases instead.

        Parameters
        ----------
        modes : ModeSet
            Modes of the propagator's link.

        Returns
        -------
        ndarray of complex, shape (modes, n, n)
            The fields ``[mode, y, x]``, in 1/m. Each is scaled so that unit power passes the
            aperture.

        Raises
        ------
        InputError
            If the modes belong to another link.
        """
        require_modes(modes)
        if modes.link != self._link:
            raise InputError("The modes belong to another link. Make them from the propagator's.")
        return np.asarray(fft.ifft2(launched_spectra(modes, self._grid)))

    def screens(self, seed: int = 0, realization: int = 0, time: float = 0.0) -> Reals:
        """Return random phase screens on the grid.

        Parameters
        ----------
        seed : int, default 0
            The random seed, from 0 up.
        realization : int, default 0
            The number of the state of the air, from 0 up. Different numbers give independent
            screens.
        time : float, default 0
            How long the wind has moved the screens, in seconds.

        Returns
        -------
        ndarray, shape (screens, n, n)
            The phases ``[screen, y, x]``, in radians.
        """
        return self._screens.sample(
            self.axis, self.axis, seed=seed, realization=realization, time=time
        )

    def propagate(self, fields: ArrayLike, screens: ArrayLike) -> Complexes:
        """Carry fields from the transmitter to the receiver. No aperture is applied.

        Parameters
        ----------
        fields : array_like, shape (n, n) or (modes, n, n)
            The complex fields at the transmitter, ``[y, x]`` on ``axis``.
        screens : array_like, shape (screens, n, n)
            A phase screen in radians for each of ``positions``. A screen multiplies the fields by
            exp(+i · phase). Give the result of :meth:`screens`, or your own screens.

        Returns
        -------
        ndarray of complex64
            The fields in the receiver's plane, with the shape and the unit of ``fields``.

        Raises
        ------
        InputError
            If an array has the wrong shape, or is not finite.
        """
        size = len(self.axis)
        fields = finite_array("fields", fields, complex, 2, 3)
        if fields.shape[-2:] != (size, size):
            raise InputError(f"fields has the shape {fields.shape}. Sample them on this axis.")
        if np.shape(screens) != (len(self.positions), size, size):
            raise InputError(
                f"screens has the shape {np.shape(screens)}. Give one of {size} x {size} points "
                f"for each of the {len(self.positions)} positions."
            )
        phases = finite_array("screens", screens, float, 3) if len(self.positions) else np.empty(0)
        spectra = fft.fft2(fields.reshape(-1, size, size).astype(np.complex64))
        arrived = self._steps.carry(spectra, phasors(phases))
        return np.asarray(fft.ifft2(arrived)).reshape(fields.shape)


class SplitStep:
    """The steps of the split-step method, from spectrum to spectrum, with no input checks."""

    def __init__(self, link: Link, grid: Grid, positions: Reals) -> None:
        squared = fft.fftfreq(grid.size, grid.pitch) ** 2
        lengths = np.diff([0, *positions, link.distance])
        along = np.exp(-1j * np.pi * link.wavelength * np.outer(lengths, squared))
        self._along = along.astype(np.complex64)
        self._strips = StripSteps(along) if radices(grid.size) else None

    def carry(self, spectra: Complexes, screens: Complexes) -> Complexes:
        """Return the FFTs ``[mode, y, x]`` at the receiver, from the launched FFTs.

        ``screens`` holds exp(i · phase) for each screen.
        """
        if self._strips is not None:
            return self._strips.carry(spectra, screens)
        first, *others = self._along
        arrived: Complexes = spectra * np.outer(first, first)
        for screen, free in zip(screens, others, strict=True):
            arrived = fft.fft2(fft.ifft2(arrived, overwrite_x=True) * screen, overwrite_x=True)
            arrived *= np.outer(free, free)
        return arrived


def launched_spectra(modes: ModeSet, grid: Grid) -> Complexes:
    """Return the FFTs ``[mode, y, x]`` of the light that passes the transmit aperture.

    Each mode is scaled so that unit power passes.
    """
    aperture = Aperture(modes.link.transmit_radius, grid.band, modes.receiver is not None)
    reduction = Reduction(grid.axis, modes.link.bandwidth, grid.band)
    onto_grid = reduction.from_axes(aperture.axis, aperture.axis)
    return np.array([onto_grid(aperture.cut(mode.input)) for mode in modes])


def synthesis(grid: Grid, points: Reals) -> Complexes:
    """Return the matrix from a grid's FFT to the field at any points, along one axis."""
    waves = np.outer(points - grid.axis[0], fft.fftfreq(grid.size, grid.pitch))
    return np.asarray(phasors(2 * np.pi * waves) / grid.size)
