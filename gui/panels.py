"""The single plots that make up a report."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Circle

from hwtoolkit.measurement.records import Snapshot
from hwtoolkit.measurement.run import Run
from hwtoolkit.optics.arrays import Complexes, Integers, Reals
from hwtoolkit.optics.modes.labels import label_text

_FLOOR_DB = -60
_MOST_TICKS = 45
_DETAIL = 40  # pixels across a magnified inset


def draw_hologram(axes: Axes, run: Run, snapshot: Snapshot) -> None:
    """The part of the panel that is not blank."""
    levels = snapshot.hologram
    image = _draw_pixels(axes, levels, f"Hologram of {_name(run, snapshot.index)}")
    rows, columns = np.nonzero(levels != levels[0, 0])
    if rows.size:
        axes.set(xlim=(columns.min(), columns.max()), ylim=(rows.max(), rows.min()))
    _color_bar(axes, image, "grey level")


def draw_frame(axes: Axes, run: Run, snapshot: Snapshot) -> None:
    """The raw frame, before anything is subtracted."""
    top = 2 ** run.settings["camera"]["bit_depth"] - 1
    _color_bar(axes, _draw_pixels(axes, snapshot.frame, "Camera frame"), f"counts, of {top}")


def draw_amplitude(axes: Axes, run: Run, field: Complexes) -> None:
    """The recovered field's modulus."""
    extent = _aperture_axes(axes, run, "Recovered amplitude")
    image = axes.imshow(_relative(field), cmap="inferno", vmin=0, vmax=1, extent=extent)
    _color_bar(axes, image, "relative to the peak")


def draw_phase(axes: Axes, run: Run, field: Complexes) -> None:
    """The recovered field's phase, faded out where there is too little light to have one."""
    extent = _aperture_axes(axes, run, "Recovered phase")
    image = axes.imshow(
        np.angle(field),
        cmap="twilight",
        vmin=-np.pi,
        vmax=np.pi,
        alpha=np.clip(8 * _relative(field), 0, 1),
        interpolation="nearest",
        extent=extent,
    )
    axes.set_facecolor("0.6")
    _color_bar(axes, ScalarMappable(Normalize(-np.pi, np.pi), image.cmap), "rad")


def draw_matrix(axes: Axes, run: Run) -> None:
    """The mean crosstalk matrix in dB. Columns that were not measured are grey."""
    decibels = 10 * np.log10(np.maximum(run.crosstalk, 1e-30))
    colors = colormaps["viridis"].with_extremes(bad="0.7")
    image = axes.imshow(decibels, cmap=colors, vmin=_FLOOR_DB, vmax=0, interpolation="nearest")
    axes.set(title="Crosstalk matrix", xlabel=f"sent {_kind(run)}", ylabel="received mode")
    _label_modes(axes.xaxis, run, rotation=90)
    _label_modes(axes.yaxis, run, rotation=0)
    _color_bar(axes, image, "share of the received power (dB)")


def draw_efficiency(axes: Axes, run: Run) -> None:
    """Each mode's efficiency with its spread, and where the rest of the power is."""
    index = np.arange(len(run.labels))
    spread = run.efficiency_std if run.realizations > 1 else None
    name = "efficiency" if spread is None else "efficiency ± standard deviation"
    axes.errorbar(index, run.efficiency, spread, fmt="o", markersize=4, label=name)
    if (kept := run.oam_efficiency) is not None:
        axes.plot(index, kept, "s", markersize=7, fillstyle="none", label="keeps its charge")
    axes.plot(index, run.outside, "x", markersize=5, label="outside the basis")
    axes.set(title="Efficiency", xlabel=f"sent {_kind(run)}", ylim=(-0.04, 1.04))
    axes.set_ylabel("share of the received power")
    _label_modes(axes.xaxis, run, rotation=90)
    axes.grid(alpha=0.3)
    axes.legend(loc="best", fontsize=9)


def _draw_pixels(axes: Axes, pixels: Integers, title: str) -> ScalarMappable:
    """A device's pixels, with an inset, since their fringes are finer than the picture's."""
    # Smoothing would average the fringes, and with them the mode, to a flat grey.
    greys = Normalize(pixels.min(), pixels.max())
    image = axes.imshow(pixels, cmap="gray", norm=greys, interpolation="nearest")
    axes.set(title=title, xlabel="column", ylabel="row")
    row, column = (
        min(max(int(at) - _DETAIL // 2, 0), max(size - _DETAIL, 0))
        for at, size in zip(
            np.unravel_index(pixels.argmax(), pixels.shape), pixels.shape, strict=True
        )
    )
    inset = axes.inset_axes((0.7, 0.7, 0.29, 0.29), xticks=[], yticks=[])
    detail = pixels[row : row + _DETAIL, column : column + _DETAIL]
    extent = (column - 0.5, column + detail.shape[1] - 0.5, row + len(detail) - 0.5, row - 0.5)
    inset.imshow(detail, cmap="gray", norm=greys, interpolation="nearest", extent=extent)
    inset.spines[:].set_color("tab:orange")
    axes.indicate_inset_zoom(inset, edgecolor="tab:orange", alpha=0.9)
    return image


def _aperture_axes(axes: Axes, run: Run, title: str) -> tuple[float, float, float, float]:
    radius = run.link.receive_radius * 1e3
    axes.add_patch(Circle((0, 0), radius, fill=False, color="white", linewidth=0.8, zorder=3))
    axes.set(title=title, xlabel="x (mm, link)", ylabel="y (mm, link)")
    return -radius, radius, radius, -radius


def _relative(field: Complexes) -> Reals:
    amplitude = np.abs(field)
    return np.asarray(amplitude / (amplitude.max() or 1))


def _color_bar(axes: Axes, colors: ScalarMappable, label: str) -> None:
    axes.figure.colorbar(colors, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)


def _label_modes(axis: Axis, run: Run, rotation: float) -> None:
    ticks = range(0, len(run.labels), math.ceil(len(run.labels) / _MOST_TICKS))
    size = 7 if len(ticks) > 25 else 9
    axis.set_ticks(ticks, [_name(run, j) for j in ticks], rotation=rotation, fontsize=size)


def _name(run: Run, index: int) -> str:
    text = label_text(run.labels[index])
    return as_text(text if len(text) <= 20 else text[:19] + "…")


def as_text(text: str) -> str:
    """Users' words, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def _kind(run: Run) -> str:
    if isinstance(run.labels[0], str):
        return "mode"
    return "mode (nx, ny)" if run.family == "hg" else "mode (p, l)"
