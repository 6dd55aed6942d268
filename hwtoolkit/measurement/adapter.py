"""Measuring the matrix of a basis with tied phases, and sending its singular vectors."""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from hwtoolkit.errors import InputError, require_count
from hwtoolkit.measurement.bases import choose_bases
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.measurement.readings import Launch, MeasuredColumn
from hwtoolkit.measurement.repeats import Repeater, blocked
from hwtoolkit.measurement.scan import MatrixScan
from hwtoolkit.measurement.ties import PairSender, fit_tie, held_by_modes
from hwtoolkit.optics.arrays import Complexes, intensity
from hwtoolkit.optics.holograms.base import Hologram
from hwtoolkit.optics.modes.base import Modes, ModeSet, require_modes
from hwtoolkit.optics.modes.basis import Bases
from hwtoolkit.optics.modes.labels import Label, label_text
from hwtoolkit.optics.modes.superposition import summed_field
from hwtoolkit.optics.singular import OrthonormalSpan
from hwtoolkit.results.diagnosis import flag_warnings
from hwtoolkit.results.records import EMPTY_POWER, Flag, Learned, Setup

_TRIED = 16  # modes; if a third of a basis gets through, one of them does 998 times in 1000
_FAINT = 0.1  # of the anchor's power; a sum with a fainter mode rightly looks like the anchor
_MOST_CHANGE = 0.02  # of the light; a change of as much gives adapted modes -17 dB of crosstalk


class Adapter:
    """A bench made ready to adapt ``count`` modes within a basis. Call ``learn`` first.

    Attributes
    ----------
    scan
        The scan of the basis.
    learned
        What the last ``learn`` found.
    many_rounds
        Whether a realization has more than one round.
    """

    learned: Learned

    def __init__(self, bench: Bench, basis: Modes, count: int) -> None:
        if not isinstance(basis, Bases):
            require_modes(basis)
        bases = choose_bases(bench.settings, basis)
        most = min(len(bases.sent), len(bases.received))
        require_count("The number of modes to adapt within that basis", count, most)
        if bench.settings.receiver.traits.projects:
            raise InputError(
                "Adapting needs the matrix's phases, which a projection does not measure. "
                "Use an off-axis or a phase-shifting receiver."
            )
        if not bench.settings.slm.encoder_kind.shapes_amplitude:
            raise InputError(
                "Phase-only holograms do not add up as their modes do, so they cannot be adapted. "
                "Use slm.encoding = 'arrizon'."
            )
        self.scan = scan = MatrixScan(bench, bases, 0)
        if (projector := scan.receiver.projector) is None:
            raise InputError("This receiver gives no overlaps to adapt by. Use an interferometer.")
        self._span = OrthonormalSpan(bases, scan.transmitter.wavelength, projector, count)
        self.count, self._pairs = count, scan.transmitter.new_cache()
        self._sender = PairSender(scan.transmitter, scan.time)
        self._size, self._flags = len(basis), np.zeros(len(basis), int)
        # A link's first mode is sure to arrive, and its outputs hold the light. Of other bases, a
        # few fields are tried for a bright one, and phases are tied by all the light that arrives.
        self._of_link = isinstance(basis, ModeSet)
        tried = np.random.default_rng(0).permutation(self._size)[: _TRIED * (not self._of_link)]
        self._tried: list[int] = tried.tolist()
        self._tracks = bench.settings.receiver.track_outputs
        self._change, self.many_rounds = 0.0, False
        self._frozen = not (bench.turbulence.still or bench.turbulence.wind_speed)
        # What the last scan of the basis found: each frame's mode and whether the anchor was added,
        # and whether the received modes alone can tie the columns.
        self._order: list[tuple[int, bool]] = []
        self._modes_tie = self._of_link

    @property
    def follows_wind(self) -> bool:
        """True if a matrix takes so little time that it can be measured before every round."""
        return False

    @property
    def setup(self) -> Setup:
        """The set-up of a run of the adapted modes, with the warnings about the basis so far."""
        plain = self.scan.setup
        warnings = [f"In the basis: {text}" for text in flag_warnings(plain, self._flags)]
        if self._change > _MOST_CHANGE:
            warnings.append(self._change_warning())
        if self.many_rounds and self._frozen:
            warnings.append(
                "Without wind, a bench's own air stays frozen from round to round. Spreads, "
                "standard errors and outage then tell of that one state, and not of the air."
            )
        labels: list[Label] = [f"a{number}" for number in range(self.count)]
        own = self._renamed("adapted", labels)
        return replace(own, singular_values=None, warnings=[*warnings, *plain.warnings])

    @property
    def plain_setup(self) -> Setup:
        """The set-up of a run of the first ``count`` sent modes, into as many received modes."""
        plain, count = self.scan.setup, self.count
        sent, received = plain.labels[:count], plain.received_labels[:count]
        if (plain.family, sent) != (plain.received_basis.family, received):
            pairs = zip(map(label_text, sent), map(label_text, received), strict=True)
            names: list[Label] = [f"{one} to {other}" for one, other in pairs]
            family = f"{plain.family} to {plain.received_basis.family}"
            return replace(self._renamed(family, names), singular_values=None)
        terms = dict(plain.calibration)
        if EMPTY_POWER in terms:
            terms[EMPTY_POWER] = terms[EMPTY_POWER][:count]
        return replace(
            plain,
            labels=sent,
            received=plain.received and replace(plain.received, labels=received),
            singular_values=plain.singular_values and plain.singular_values[:count],
            groups=plain.groups and plain.groups[:count],
            calibration=terms,
        )

    def _renamed(self, family: str, labels: list[Label]) -> Setup:
        """Return the scan's set-up for other channels, each with an input and an output."""
        terms = dict((plain := self.scan.setup).calibration)
        empty = terms.pop(EMPTY_POWER, None)
        # If the empty bench passes all modes alike to 0.04 dB, it passes their sums so too.
        if empty and np.ptp(empty) < 0.01 * max(empty):
            terms[EMPTY_POWER] = [float(np.mean(empty))] * len(labels)
        plain = replace(plain, family=family, labels=labels, parameters={})
        return replace(plain, received=None, groups=None, calibration=terms)

    def learn(self, realization: int) -> Iterator[float]:
        """Measure the basis and take its SVD, and yield the share that is done after each frame.

        Each mode is sent alone, and then added to one bright mode, the anchor. That frame holds
        both, and so ties their phases together whatever the interferometer does between frames.
        """
        scan, size, frames = self.scan, self._size, len(self._tried) + 2 * self._size - 1
        began, done = scan.prepare_air(realization), (n / frames for n in range(frames))
        anchor = yield from self._find_anchor(realization, done)
        others = (index for index in range(size) if index != anchor)
        self._order = order = [(anchor, False), *product(others, (False, True))]

        def launch(row: int) -> Launch:
            return self._launch_basis(*order[row], realization)

        columns = scan.columns(range(len(order)), launch, scan.repeater(len(order)))
        transfer, changes = np.zeros((len(scan.setup.received_labels), size), complex), [0.0]
        alone: dict[bool, MeasuredColumn] = {}  # the anchor's column, and the latest other one
        held = True
        for column, (index, paired) in zip(columns, order, strict=True):
            # What mere noise does to the modes shows in the result.
            ignored = 0 if blocked(column) else Flag.WEAK.value
            if paired:
                if _per_launched(alone[False]) < _FAINT * _per_launched(alone[True]):
                    ignored |= Flag.STALE.value
                transfer[:, index], misfit = self._tied(column, alone[True], alone[False])
                changes.append(misfit)
            else:
                transfer[:, index], alone[index == anchor] = column.values.transfer[0], column
            self._flags[index] |= column.reading.flags & ~ignored
            held &= held_by_modes([column.reading])
            yield next(done)
        self._modes_tie = self._of_link or held
        self._note_change(float(np.mean(changes)))
        self._adapt_to(transfer, began, realization)

    def columns(
        self, adapted: Sequence[bool], realization: int, repeater: Repeater
    ) -> Iterator[MeasuredColumn]:
        """Measure each of the ``count`` modes once for each entry of ``adapted``.

        True sends an adapted mode, and projects onto the adapted outputs. False sends a plain mode
        of the basis, and projects onto as many plain outputs. With ``receiver.track_outputs``, the
        adapted modes are first sent once more, and what arrives then gives the adapted outputs.
        """
        return self._columns(adapted, range(self.count * len(adapted)), realization, repeater)

    def _columns(
        self, adapted: Sequence[bool], rows: range, realization: int, repeater: Repeater
    ) -> Iterator[MeasuredColumn]:
        """Yield what ``columns`` does. The ``rows`` are the turns' places in the repeater."""
        turns = [(index, kind) for index in range(self.count) for kind in adapted]

        def launch(row: int) -> Launch:
            index, own = turns[row - rows.start]
            return (self._launch_adapted if own else self.scan.launch)(index, realization)

        if any(adapted) and self._tracks:
            arrived = self._arrived(
                [self._launch_adapted(n, realization) for n in range(self.count)]
            )
            self.learned = replace(self.learned, received=self._span.nearest_outputs(arrived))
        duals = self._span.duals(self.learned.received)
        for column, (_, own) in zip(self.scan.columns(rows, launch, repeater), turns, strict=True):
            (seen,) = column.values.transfer
            power = _per_launched(column) / self.scan.setup.throughput
            yield _rebased(column, duals @ seen if own else seen[: self.count], power, own)

    def _arrived(self, launches: Sequence[Launch]) -> Complexes:
        """Measure each launch once, and return its overlaps ``[mode, launch]`` on any scale."""
        return np.transpose([one.values.transfer[0] for one in self.scan.once(launches)])

    def _change_warning(self) -> str:
        return (
            f"While the basis was measured, {self._change:.0%} of the light changed, so the "
            "modes suit no single state of the air. Use a smaller basis or faster devices; "
            "if the air is frozen, calibrate the bench."
        )

    def _note_change(self, share: float) -> None:
        self._change = max(self._change, min(share, 1))

    def _adapt_to(self, transfer: Complexes, began: float, realization: int) -> None:
        """Take the SVD of a matrix whose measurement ``began`` at some time of the run."""
        sent, received, values = self._span.singular(transfer)
        transmitter = self.scan.transmitter
        self._sums, self._own = transmitter.sum_drawer(sent), transmitter.new_cache()
        measured = np.array([[began, self.scan.prepare_air(realization)]])
        self.learned = Learned(transfer, sent, received, values, measured)

    def _find_anchor(self, realization: int, done: Iterator[float]) -> Generator[float, None, int]:
        """Send the modes that are to be tried, and return the number of the brightest."""
        scan, powers = self.scan, {0: -math.inf}

        def launch(row: int) -> Launch:
            return scan.launch(self._tried[row], realization)

        for column in scan.columns(range(len(self._tried)), launch, scan.repeater(_TRIED)):
            powers[column.launch.index] = column.reading.projection.power
            yield next(done)
        return max(powers, key=powers.__getitem__)

    def _launch_adapted(self, index: int, realization: int) -> Launch:
        transmitter = self.scan.transmitter
        field = summed_field(transmitter.sent, transmitter.wavelength, self.learned.sent[:, index])

        def encode() -> Hologram:
            return transmitter.encode_samples(self._sums(index), realization, self.scan.time())

        return Launch(index, field, partial(self._own.get, index, encode), realization)

    def _launch_basis(self, index: int, paired: bool, realization: int) -> Launch:
        """Prepare a mode of the basis, which is added to the anchor if it is ``paired``."""
        scan, (anchor, _) = self.scan, self._order[0]
        if not paired:
            return scan.launch(index, realization)
        pair = self._sender.launch(scan.transmitter.fields[anchor], scan.launch(index, realization))
        return replace(pair, encode=partial(self._pairs.get, (anchor, index), pair.encode))

    def _tied(
        self, both: MeasuredColumn, anchor: MeasuredColumn, other: MeasuredColumn
    ) -> tuple[Complexes, float]:
        """Return a column without its drift against the anchor, and the misfit of their sum."""
        fit = fit_tie(both.reading, anchor.reading, other.reading, in_modes=self._of_link)
        gain = anchor.values.drift["gain"][0] * fit.gain
        drift = self.scan.steadiness.tied(other.reading, gain, fit.variance, fit.misfit)
        return other.values.with_drift(drift).transfer[0], fit.misfit


def _per_launched(column: MeasuredColumn) -> float:
    """Return a column's received power per unit launched, in the receiver's own units."""
    return column.reading.projection.power / column.reading.launched


def _rebased(
    column: MeasuredColumn, transfer: Complexes, power: float, orthogonal: bool
) -> MeasuredColumn:
    """Return a column on other outputs, over the same received ``power`` per unit launched."""
    values = column.values
    crosstalk = intensity(transfer)[None] / power
    outside = np.maximum(1 - crosstalk.sum(axis=1), 0 if orthogonal else values.outside)
    values = replace(values, transfer=transfer[None], crosstalk=crosstalk, outside=outside)
    return replace(column, values=values)
