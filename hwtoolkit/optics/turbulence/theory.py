"""Predicting the mean matrix of a turbulent link."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from hwtoolkit.errors import InputError, require_count, suggest
from hwtoolkit.optics.arrays import Complexes, Integers, Reals
from hwtoolkit.optics.geometry import Disk
from hwtoolkit.optics.modes.base import MOST_SENT, ModeSet, require_modes
from hwtoolkit.optics.projection import Projector
from hwtoolkit.optics.results import Result
from hwtoolkit.optics.suitability import clipping_warnings, overlap_warnings
from hwtoolkit.optics.turbulence.air import Turbulence, spectrum_of
from hwtoolkit.optics.turbulence.exact import mean_coupling, mean_received_power
from hwtoolkit.optics.turbulence.weak import one_screen_means

_MODELS = ("exact", "weak")


def require_model(model: str) -> None:
    """Refuse a name that ``predict`` does not know."""
    if model not in _MODELS:
        raise InputError(f"{model!r} is not a model. {suggest(str(model), _MODELS)}")


def predict(modes: ModeSet, turbulence: Turbulence, model: str = "exact") -> "Prediction":
    """The mean matrix of any modes in turbulence, with no random numbers.

    Args:
        model: "exact" includes diffraction, and gives power per unit launched. "weak" is the
            paper's weak-diffraction theory, which gives shares of the received power. It takes
            Bessel-Gauss modes at the transmitter, as the paper does, and others at the receiver.
    """
    require_modes(modes)
    require_count("The number of modes", len(modes), MOST_SENT)
    link, spectrum = modes.link, spectrum_of(turbulence, modes.link)
    require_model(model)
    if model == "weak" and modes.receiver is not None:
        raise InputError("The weak model is for round apertures, not elements. Use the exact one.")
    with threadpool_limits(1, user_api="blas"):
        disk = Disk.resolving(link.receive_radius, max(link.bandwidth, 12 / link.receive_radius))
        projector = Projector(modes, disk)
        doubts = [*clipping_warnings(modes), *overlap_warnings(modes, projector)]
        if model == "exact":
            received = mean_received_power(modes, turbulence)
            means = _Means(mean_coupling(modes, turbulence), received, None, np.zeros(0, int))
        else:
            launched = modes.family == "bg"
            crosstalk, oam = one_screen_means(
                [mode.input if launched else mode.output for mode in modes],
                link.transmit_radius if launched else link.receive_radius,
                link.bandwidth,
                spectrum,
                projector.charges,
            )
            means = _Means(crosstalk, np.ones(len(modes)), oam, projector.charges)
    return Prediction(modes, turbulence, model, means, doubts)


@dataclass(frozen=True, eq=False)
class _Means:
    crosstalk: Reals
    received: Reals
    oam: Reals | None
    charges: Integers


class Prediction(Result):
    """What theory expects. Made by ``predict``.

    Attributes:
        model: "exact" or "weak".
        normalisation: what ``crosstalk`` and ``efficiency`` are shares of: the "launched" power
            in the exact model, like a run's ``coupling``, or the "received" power in the weak one.
        coherent_amplitude: the factor by which the mean field falls short of still air's.
    """

    _KEYS = f"{Result._KEYS} model normalisation coherent_amplitude efficiency_of_received"

    def __init__(
        self, modes: ModeSet, turbulence: Turbulence, model: str, means: _Means, doubts: list[str]
    ) -> None:
        self._modes, self._means, self._doubts = modes, means, doubts
        self.link, self.family, self.labels = modes.link, modes.family, modes.labels
        self.parameters, self.turbulence = dict(modes.parameters), turbulence
        self.model, self.oam_charges = model, means.charges
        self.normalisation = "launched" if model == "exact" else "received"
        self.coherent_amplitude = spectrum_of(turbulence, modes.link).coherent_amplitude

    def __repr__(self) -> str:
        return (
            f"<Prediction ({self.model}) for {len(self.labels)} {self.family} modes: "
            f"crosstalk {self.crosstalk_db:.1f} dB>"
        )

    @property
    def warnings(self) -> list[str]:
        return list(self._doubts)

    @property
    def crosstalk(self) -> Reals:
        return self._means.crosstalk

    @property
    def received_power(self) -> Reals:
        return self._means.received

    @property
    def oam(self) -> Reals | None:
        return self._means.oam

    @property
    def crosstalk_of_received(self) -> Reals:
        """``crosstalk`` over the mean received power, to set beside a run's ``crosstalk``.

        A run takes the mean of that ratio, so this is an estimate of it and not exact.
        """
        return np.asarray(self.crosstalk / np.maximum(self.received_power, 1e-12))

    @property
    def efficiency_of_received(self) -> Reals:
        """Its diagonal."""
        return np.diag(self.crosstalk_of_received)

    def mean_field(self, x: ArrayLike, y: ArrayLike) -> Complexes:
        """Each mode's mean field at the receiver, ``[mode, ...]``, with no aperture in its way.

        It is still air's field, damped. Without diffraction that is the launched field.
        """
        fields = [
            mode.input(x, y) if self.model == "weak" else mode.transmission * mode.output(x, y)
            for mode in self._modes
        ]
        return np.array(fields) * self.coherent_amplitude
