"""The registry of acquisitions. A bench gets the first that suits its devices."""

from hwtoolkit.measurement.acquisition.base import Acquisition
from hwtoolkit.measurement.acquisition.stepwise import StepwiseAcquisition
from hwtoolkit.measurement.acquisition.triggered import TriggeredAcquisition
from hwtoolkit.measurement.bench import Bench

ACQUISITIONS: list[type[Acquisition]] = [TriggeredAcquisition, StepwiseAcquisition]


def open_acquisition(bench: Bench) -> Acquisition:
    """Start the acquisition that suits a bench. It touches no device until it is used."""
    return next(kind for kind in ACQUISITIONS if kind.suits(bench))(bench)
