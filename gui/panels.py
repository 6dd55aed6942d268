"""The single plots that make up a report."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from hwtoolkit.gui import facts
from hwtoolkit.gui.outlines import group_outlines, in_blocks, outlines
from hwtoolkit.gui.theory import expected_shares
from hwtoolkit.optics.arrays import Integers, Reals
from hwtoolkit.optics.figures import crosstalk_db
from hwtoolkit.optics.modes.groups import groups_by_order
from hwtoolkit.optics.modes.labels import Label, label_text
from hwtoolkit.results.base import Statistics, last_gains
from hwtoolkit.results.groups import groups_matter, groups_of
from hwtoolkit.results.prediction import Prediction
from hwtoolkit.results.records import Snapshot
from hwtoolkit.results.run import Run
from hwtoolkit.results.simulation import Simulation, varied
from hwtoolkit.results.thumbnail import Thumbnail
from hwtoolkit.units import format_setting

Predictions = Sequence[Prediction | None]

_FLOOR_DB = -60  # dB at the foot of a plot; a lower floor would spend the colours on noise
_MOST_TICKS = 45  # labels on one axis; more would overlap, even in the smaller font
_SPARSE_TICKS = 16  # labels on an axis of hundreds of modes, where they only show the order
_MATRIX_SIDE = 400  # values along a side of a matrix, so that each gets at least a pixel
_MATRIX_POINTS, _DOT = 300, 0.35  # a matrix's side in points, and the share of a cell for a dot
_LARGEST_DOT = 5  # points; a larger dot would look like data
MOST_MARKERS = 150  # modes in a plot; more get small dots without error bars, which would merge
_SMALL_RADIUS = 2e-4  # metres; a smaller aperture, such as a fibre's facet, is drawn in µm
_DETAIL = 40  # pixels across a magnified inset: several fringes, each large enough to see


def draw_snapshot(row: SubFigure, run: Run, snapshot: Snapshot) -> None:
    """Draw one mode's hologram, its raw camera frame, and the field that was recovered."""
    hologram, frame, amplitude, phase = row.subplots(1, 4)
    _draw_hologram(hologram, snapshot.hologram, _name(run.labels[snapshot.index]))
    top = 2 ** run.settings["camera"]["bit_depth"] - 1
    label = "counts" if run.found else f"counts, of {top}"
    color_bar(frame, _draw_pixels(frame, snapshot.frame, "Camera frame"), label)

    extent = _aperture_axes(amplitude, run, "Recovered amplitude")
    relative = np.abs(snapshot.field) / (np.abs(snapshot.field).max() or 1)
    image = amplitude.imshow(relative, cmap="inferno", vmin=0, vmax=1, extent=extent)
    color_bar(amplitude, image, "relative to the peak")

    extent, turn = _aperture_axes(phase, run, "Recovered phase"), Normalize(-np.pi, np.pi)
    # The phase fades out below 1/8 of the peak amplitude, where it is mostly noise.
    angles, alpha = np.angle(snapshot.field), np.clip(8 * relative, 0, 1)
    phase.imshow(angles, "twilight", turn, alpha=alpha, interpolation="nearest", extent=extent)
    phase.set_facecolor("0.6")
    color_bar(phase, ScalarMappable(turn, "twilight"), "rad")


def _draw_hologram(axes: Axes, levels: Integers, name: str) -> None:
    """Draw the part of the SLM's panel that is not blank."""
    if levels.size == 1:  # recorded frames come without their holograms
        axes.set_axis_off()
        axes.text(0.5, 0.5, f"Mode {name}", ha="center", fontsize=14)
        return
    image = _draw_pixels(axes, levels, f"Hologram of {name}")
    color_bar(axes, image, "mirror: 0 off, 1 on" if levels.max() == 1 else "grey level")
    rows, columns = np.nonzero(levels != levels[0, 0])
    if rows.size:
        axes.set(xlim=(columns.min(), columns.max()), ylim=(rows.max(), rows.min()))


def draw_matrix(axes: Axes, run: Statistics, prediction: Prediction | None = None) -> None:
    """Draw the mean crosstalk matrix in dB, or its prediction on that scale. Gaps are grey."""
    title = "Crosstalk matrix" if paired(run) else "Power matrix"
    small = Thumbnail.of(run.crosstalk, _MATRIX_SIDE)
    levels, top = decibels(small.values), 0
    if isinstance(run, Run) and facts.mixes_modes(run.record.setup):  # speckle has no strong entry
        top = round(10 * math.log10(facts.decade_above(small.values)))
    # The colours span at least 20 dB, so that a flat matrix does not look like a rough one.
    floor = min(max(10 * math.floor(np.nanmin(levels) / 10), top + _FLOOR_DB), top - 20)
    if prediction is not None:
        title = _theory_name(prediction).capitalize()
        levels = decibels(Thumbnail.of(expected_shares(run, prediction), _MATRIX_SIDE).values)
    colors, (height, width) = colormaps["viridis"].with_extremes(bad="0.7"), small.covered
    extent = -0.5, width - 0.5, height - 0.5, -0.5
    image = axes.imshow(
        levels, colors, Normalize(floor, top), interpolation="nearest", extent=extent
    )
    if isinstance(run, Run):
        rows, (sent, received) = run.received_labels, facts.axis_titles(run.record.setup)
        lines = group_outlines(run.record.setup)
        if prediction is None and np.isfinite(run.bench_floor).any():
            title += "; dotted: not above the bench's floor" * _dot_floor(axes, run)
    else:
        rows, sent, received = run.labels, f"sent {mode_kind(run)}", "received mode"
        groups = groups_by_order(run.family, run.labels) or []
        lines = outlines(groups if in_blocks(groups) else [])
    if lines.size:
        axes.plot(*lines, color="tab:orange", linewidth=0.9, label="_groups")
    label_modes(axes.xaxis, run.labels, rotation=90)
    label_modes(axes.yaxis, rows, rotation=0)
    axes.set(title=title, xlabel=as_text(sent), ylabel=as_text(received))
    axes.set(xlim=(-0.5, len(run.labels) - 0.5), ylim=(len(rows) - 0.5, -0.5))
    axes.set_aspect(len(run.labels) / len(rows))  # a square picture, whatever the matrix's shape
    color_bar(axes, image, f"{_share(run)} (dB)" + f", {small.remark}" * bool(small.remark))


def _dot_floor(axes: Axes, run: Run) -> bool:
    """Put a dot on each measured entry that is not above the floor, and tell if there is any."""
    rows, columns = np.nonzero(~run.above_floor & np.isfinite(run.crosstalk))
    side = min(_DOT * _MATRIX_POINTS / max(run.above_floor.shape), _LARGEST_DOT)
    axes.plot(columns, rows, "o", c="white", ms=side, mew=0, alpha=0.75, label="_floor")
    return bool(rows.size)


def draw_singular_values(axes: Axes, run: Run) -> None:
    """Draw the singular values of a run's last whole matrix, over the largest of them."""
    values = last_gains(run)
    assert values is not None
    style = "o-C0" if len(values) <= MOST_MARKERS else "-C0"
    axes.plot(np.arange(len(values)) + 1, decibels(values / values[0]), style, markersize=4)
    which = " of the last matrix" * (run.realizations > 1)
    axes.set(title=f"Singular values{which}", xlabel="number", ylabel="over the largest (dB)")
    # At least 2 dB, so that noise does not fill the plot.
    bottom = min(max(axes.get_ylim()[0], 2 * _FLOOR_DB), -2)
    axes.set_ylim(bottom, -0.04 * bottom)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3)


def draw_efficiency(axes: Axes, run: Statistics, prediction: Prediction | None) -> None:
    """Draw each mode's efficiency with its spread and theory, and where the other power went."""
    index, few = np.arange(len(run.labels)), len(run.labels) <= MOST_MARKERS
    size = 1 if few else 0.3
    error, title, name, shares = None, "Efficiency", "efficiency", run.efficiency
    if not paired(run):
        title, name, shares = "Where the power arrives", "in the basis", run.crosstalk.sum(axis=0)
    elif run.realizations > 1 and few:
        error, name, spread = run.efficiency_sem, "efficiency ± standard error", run.efficiency_std
        band = shares - spread, shares + spread
        axes.vlines(index, *band, "C0", lw=5, alpha=0.2, label="± standard deviation")
    axes.errorbar(index, shares, error, fmt="oC0", markersize=4 * size, capsize=2, label=name)
    if prediction is not None:
        expected = np.diag(expected_shares(run, prediction))
        axes.plot(
            index, expected, "_-C3", lw=1, markersize=9 * size, label=_theory_name(prediction)
        )
    if (kept := run.oam_efficiency) is not None:
        axes.plot(
            index, kept, "sC1", markersize=7 * size, fillstyle="none", label="keeps its charge"
        )
    if isinstance(run, Run) and groups_matter(setup := run.record.setup) and groups_of(setup):
        groups = np.array(groups_of(setup))
        within = run.crosstalk.sum(axis=0, where=groups == groups[:, None])
        axes.plot(index, within, "DC4", markersize=4 * size, label="stays in its group")
    if np.isfinite(run.outside).any():
        axes.plot(index, run.outside, "xC2", markersize=5 * size, label="outside the basis")
    # An imported matrix may have any scale.
    imported = isinstance(run, Run) and not facts.from_a_bench(run.record.setup)
    sums = run.crosstalk.sum(axis=0)
    top = facts.decade_above(sums) if imported and not np.isfinite(run.outside).any() else 1
    top = max(top, float(np.nanmax(shares)))
    axes.set(title=title, xlabel=f"sent {mode_kind(run)}", ylim=(-0.04 * top, 1.04 * top))
    axes.set_ylabel(_share(run))
    label_modes(axes.xaxis, run.labels, rotation=90)
    axes.grid(alpha=0.3)
    axes.legend(loc="best", fontsize=9, markerscale=1 / size)


def draw_sweep(row: SubFigure, points: Sequence[Simulation], theories: Predictions) -> None:
    """Draw efficiency and crosstalk against the first swept key. Other keys give more curves."""
    (efficiency, crosstalk), swept = row.subplots(1, 2), varied(points)
    key, *others = swept[0]
    values = [one[key] for one in swept]
    numeric = all(isinstance(value, Real) for value in values)
    places = np.array(values if numeric else [as_text(format_setting(one)) for one in values])
    names = np.array([", ".join(f"{k}={format_setting(one[k])}" for k in others) for one in swept])
    found = np.array([(point.efficiency.mean(), point.crosstalk_db) for point in points])
    # Modes fade together, so their mean is hardly more certain than each of them.
    errors = np.array([point.efficiency_sem.mean() for point in points])
    expected = np.array([_expected(theory) for theory in theories])
    for number, name in enumerate(dict.fromkeys(names)):
        on, color = np.flatnonzero(names == name), f"C{number % 10}"
        on = on[np.argsort(places[on])] if numeric else on
        efficiency.errorbar(places[on], found[on, 0], errors[on], fmt="none", c=color, capsize=3)
        for column, axes in enumerate((efficiency, crosstalk)):
            label = as_text(name) or "simulation"
            axes.plot(places[on], found[on, column], f"o{color}", label=label)
            axes.plot(places[on], expected[on, column], f"_-{color}", lw=1)
    if crosstalk.get_ylim()[0] < _FLOOR_DB < crosstalk.get_ylim()[1]:  # still air has no crosstalk
        crosstalk.set_ylim(bottom=_FLOOR_DB)
    if drawn := next(filter(None, theories), None):
        efficiency.plot([], [], "k", lw=1, label=_theory_name(drawn))
    efficiency.set(title="Mean efficiency ± standard error", ylabel="share of received power")
    crosstalk.set(title="Crosstalk", ylabel="dB")
    for axes in (efficiency, crosstalk):
        # Values that span a factor of 10 or more get a logarithmic axis.
        wide = numeric and places.max() >= 10 * places.min() > 0
        axes.set(xlabel=as_text(key), **({"xscale": "log"} if wide else {}))
        if places.dtype.kind == "i" and not wide:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    efficiency.legend(fontsize=9)


def _expected(prediction: Prediction | None) -> tuple[float, float]:
    """Return the mean efficiency and the crosstalk in dB that a prediction expects."""
    if prediction is None:
        return math.nan, math.nan
    shares = prediction.crosstalk_of_received
    return float(np.diag(shares).mean()), crosstalk_db(shares)


def _theory_name(prediction: Prediction) -> str:
    return "exact theory" if prediction.model == "exact" else "weak-diffraction theory"


def decibels(power: Reals) -> Reals:
    """Convert powers to dB. A power of zero gives -300 dB, so that it can be drawn."""
    return np.asarray(10 * np.log10(np.maximum(power, 1e-30)))


def _draw_pixels(axes: Axes, pixels: Integers, title: str) -> ScalarMappable:
    """Draw a device's pixels, with a magnified inset that resolves their fringes."""
    # Smoothing would average the fringes, and with them the mode, to a flat grey.
    greys = Normalize(pixels.min(), pixels.max())
    image = axes.imshow(pixels, cmap="gray", norm=greys, interpolation="nearest")
    axes.set(title=title, xlabel="column", ylabel="row")
    # Mirrors are all equally bright, so the inset shows where most of them are on.
    light = ndimage.uniform_filter(pixels, _DETAIL, float) if pixels.max() == 1 else pixels
    corner = np.array(np.unravel_index(light.argmax(), pixels.shape)) - _DETAIL // 2
    row, column = np.minimum(corner, np.array(pixels.shape) - _DETAIL).clip(0)
    inset = axes.inset_axes((0.7, 0.7, 0.29, 0.29), xticks=[], yticks=[])
    detail = pixels[row : row + _DETAIL, column : column + _DETAIL]
    extent = (column - 0.5, column + detail.shape[1] - 0.5, row + len(detail) - 0.5, row - 0.5)
    inset.imshow(detail, cmap="gray", norm=greys, interpolation="nearest", extent=extent)
    inset.spines[:].set_color("tab:orange")
    axes.indicate_inset_zoom(inset, edgecolor="tab:orange", alpha=0.9)
    return image


def _aperture_axes(axes: Axes, run: Run, title: str) -> tuple[float, float, float, float]:
    """Label a plot of the received field, outline the aperture, and return the image's extent."""
    if run.found:
        radius, unit = run.record.setup.calibration["keys"]["camera.aperture_radius"], "pixels"
    else:
        radius, unit = _receive_radius(run)
    axes.add_patch(Circle((0, 0), radius, fill=False, color="white", linewidth=0.8, zorder=3))
    axes.set(title=title, xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    return -radius, radius, radius, -radius


def _receive_radius(run: Run) -> tuple[float, str]:
    """Return the receive aperture's radius, and its unit with the plane that it is measured in."""
    radius = run.link.receive_radius if run.link else run.settings["link"]["receive_radius"]
    scale, unit = (1e6, "µm") if radius < _SMALL_RADIUS else (1e3, "mm")
    if "system" not in run.settings:
        return radius * scale, f"{unit}, link"
    for role, name in (("camera", "camera"), ("slm", "SLM")):
        if math.isclose(
            radius, run.settings[role]["aperture_radius"] * run.settings[role]["pitch"]
        ):
            return radius * scale, f"{unit} on the {name}"
    return radius * scale, unit


def color_bar(axes: Axes, colors: ScalarMappable, label: str) -> None:
    """Add a colour bar that is as tall as the image beside it."""
    axes.figure.colorbar(colors, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)


def label_modes(axis: Axis, labels: Sequence[Label], rotation: float) -> None:
    """Put as many of the modes' labels on an axis as fit."""
    most = _MOST_TICKS if len(labels) <= MOST_MARKERS else _SPARSE_TICKS
    ticks = range(0, len(labels), math.ceil(len(labels) / most))
    size = 7 if len(ticks) > 25 else 9  # points; more than 25 labels need the smaller font
    axis.set_ticks(ticks, [_name(labels[j]) for j in ticks], rotation=rotation, fontsize=size)


def paired(result: Statistics) -> bool:
    """Tell whether a result's matrix has a diagonal."""
    return not isinstance(result, Run) or result.record.setup.paired


def _name(label: Label) -> str:
    text = label_text(label)
    # A label of more than 20 characters would squeeze the plot.
    return as_text(text if len(text) <= 20 else text[:19] + "…")


def as_text(text: str) -> str:
    """Escape a user's text, so that Matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def _share(run: Statistics) -> str:
    known = np.isfinite(run.outside).any()
    return "share of the received power" if known else "power per unit launched"


def mode_kind(run: Statistics) -> str:
    """Return the title of an axis of sent modes, such as "mode (p, l)"."""
    return facts.axis_title(run.family, run.labels)
