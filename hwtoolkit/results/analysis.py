"""The result of analysing a recording."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np
import scipy  # whose parts load at their first use, which saves memory

from hwtoolkit.errors import InputError
from hwtoolkit.files.hdf import HDF_ENDINGS, open_guarded
from hwtoolkit.files.libraries import h5py
from hwtoolkit.files.paths import PathLike, file_format, replacing
from hwtoolkit.optics.arrays import Complexes
from hwtoolkit.results.records import Columns, Setup, Snapshot
from hwtoolkit.results.run import Run

FIELD_ENDINGS = (".npy", ".npz", ".mat", *HDF_ENDINGS)


class Analysis(Run):
    """A run from recorded frames or matrices, which can also give the recovered fields.

    Made by ``analyze``. An analysis also has every attribute of a ``Run``.

    Attributes
    ----------
    found : dict of str to float
        What the analysis found out about the frames, such as the carrier in cycles per pixel and
        the beam's centre in pixels.
    unavailable : dict of str to str
        The reason for each figure that the recording cannot give.
    """

    def __init__(
        self,
        setup: Setup,
        columns: Columns,
        snapshot: Snapshot | None,
        fields: Callable[[], Complexes] | None,
    ) -> None:
        super().__init__(setup, columns, snapshot, [], {})
        self._recover = fields

    @cached_property
    def fields(self) -> Complexes:
        """The complex field of each frame, shaped ``[frame, y, x]``.

        With a bench, the fields are corrected and upright, on a square across the receive aperture.
        Without a bench, or with a background, the fields lie on the frames' own pixels, and only
        the carrier is removed. Each value is then the field times the reference's amplitude, in the
        frames' units. An analysis without frames raises ``InputError``.
        """
        if self._recover is None:
            raise InputError(
                "A matrix, or a run without frames, holds no fields. Measure with --keep-frames."
            )
        return self._recover()

    def save_fields(self, path: PathLike, *, overwrite: bool = False) -> Path:
        """Write the recovered fields to a file for another program.

        Parameters
        ----------
        path : path
            A name that ends in ``.npy``, ``.npz``, ``.mat``, ``.h5`` or ``.hdf5``. Except in NPY,
            the array is named "fields". MAT has the axes ``[y, x, frame]``, and the other formats
            have ``[frame, y, x]``.
        overwrite : bool
            Whether an existing file may be replaced.

        Returns
        -------
        Path
            The file that was written. If ``path`` cannot be replaced, this is a free name beside
            it, and a ``SavedElsewhere`` warning says why.
        """
        ending = file_format(path, FIELD_ENDINGS)
        fields, version = self.fields, np.array(1)
        with (replacement := replacing(path, overwrite)) as scratch:
            if ending in HDF_ENDINGS:
                with open_guarded(scratch) as raw, h5py.File(raw, "w") as stored:
                    stored.update(fields=fields, format_version=version)
            elif ending == ".npy":
                with scratch.open("wb") as file:
                    np.save(file, fields)
            elif ending == ".npz":
                with scratch.open("wb") as file:
                    np.savez(file, fields=fields, format_version=version)
            else:
                with scratch.open("wb") as file:
                    scipy.io.savemat(
                        file, {"fields": np.moveaxis(fields, 0, -1), "format_version": version}
                    )
        return replacement.path


def with_setup(analysis: Analysis, setup: Setup) -> Analysis:
    """Return an analysis of the same columns and fields, with another set-up."""
    return Analysis(setup, analysis.record.columns, analysis.record.snapshot, analysis._recover)
