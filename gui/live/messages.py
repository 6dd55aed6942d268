"""The orders that the window sends to its worker process, and the worker's replies."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple, dataclass_transform

from hwtoolkit.drivers.discovery import Search
from hwtoolkit.measurement.preview import Preview
from hwtoolkit.optics.arrays import Complexes, Integers, Reals
from hwtoolkit.optics.geometry import Placement
from hwtoolkit.optics.interferometry.offaxis import Band
from hwtoolkit.optics.modes.base import Modes
from hwtoolkit.optics.modes.labels import Pair
from hwtoolkit.optics.pointing import Pointing
from hwtoolkit.settings.bench import Settings


@dataclass_transform(frozen_default=True)
class Message:
    """The base of orders and replies. Every subclass becomes a frozen dataclass."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True)(cls)


class Strength(NamedTuple):
    """The strength of turbulence: a key of [turbulence] and its value. NaN keeps the file's."""

    key: str
    value: float


STILL = Strength("d_over_r0", 0.0)  # air without turbulence


class Controls(Message):
    """The values of the control panel, in SI units. As an order, they start a new average.

    Attributes
    ----------
    exposure
        The camera's exposure, or 0 for an automatic exposure.
    labels
        The modes to send, if they are listed. Otherwise the first ``count`` modes are sent.
    waist
        The modes' waist, or 0 for the family's own choice.
    receive_family, receive_count
        The received basis. An empty name and a count of 0 leave each to the sent basis.
    average
        The number of matrices in the running mean.
    adapt, basis, interval
        Whether ``count`` modes are adapted to the channel, within how many modes of the family,
        and after how long they are adapted again.
    """

    family: str
    count: int
    encoding: str
    exposure: float
    turbulence: Strength
    wind: float
    average: int = 50
    adapt: bool = False
    basis: int = 45
    interval: float = 30.0
    labels: tuple[Pair, ...] = ()
    waist: float = 0.0
    receive_family: str = ""
    receive_count: int = 0


class OpenBench(Message):
    """The first order for a live bench.

    Attributes
    ----------
    name
        The bench's file or preset. It is empty for a bench that has not been saved.
    controls, calibrated
        What restores a worker after a crash.
    """

    settings: Settings
    modes: Modes
    seed: int
    name: str = ""
    controls: Controls | None = None
    calibrated: dict[str, object] | None = None


class OpenRun(Message):
    """The first order for a stored run, which names its file."""

    path: Path


class OpenSetup(Message):
    """The first order for a worker that looks at devices before there is a bench."""


class FindDevices(Message):
    """The order to search for devices with every driver."""

    network: bool


class ShowFrames(Message):
    """The order to open a bench's devices and show their raw frames. None closes the devices."""

    settings: Settings | None


class SetRunning(Message):
    """The order to start or pause. With ``single``, the bench pauses at the end of the matrix."""

    running: bool
    single: bool = False


class Select(Message):
    """The order to show the pictures of a sent mode, and to hold that mode while aligning."""

    index: int


class Align(Message):
    """The order to hold the selected mode for alignment, or to go back to measuring."""

    aligning: bool


class Drag(Message):
    """The order to move the receive aperture or the sideband. None puts both circles back."""

    circle: Placement | Band | None


class Reconnect(Message):
    """The order to close the devices, open them again and go on."""


class Record(Message):
    """The order to start a new average, and to write every column into a run file."""

    path: Path
    keep_frames: bool


class StopRecording(Message):
    """The order to close the run file that is being written."""


class Export(Message):
    """The order to write the matrices on show as a figure or a table, in place of any old file."""

    path: Path


class Calibrate(Message):
    """The order to find the bench's corrections, write them to a file and use them."""

    path: Path


class UseCalibration(Message):
    """The order to measure with a calibration file, or for None without any."""

    path: Path | None


class Check(Message):
    """The order to test the bench."""


class Cancel(Message):
    """The order to give up a check, a calibration or a comparison. It does not wait its turn."""


class SaveBench(Message):
    """The order to write the present settings as a bench file, in place of any old file."""

    path: Path


class Seek(Message):
    """The order to show a stored run as it stood after ``done`` columns."""

    done: int


class Quit(Message):
    """The order to release the devices and end the worker. It interrupts a calibration."""


RunOrder = Select | Export | Seek
MeasuringOrder = Controls | SetRunning | Select | Align | Drag | Reconnect | Cancel
FileOrder = Record | StopRecording | Export | UseCalibration | SaveBench
BenchOrder = MeasuringOrder | FileOrder | Calibrate | Check
SetupOrder = FindDevices | ShowFrames
Opening = OpenBench | OpenRun | OpenSetup
Order = Opening | BenchOrder | RunOrder | SetupOrder | Quit


class Scene(Message):
    """The reply that starts a new average, and names its modes.

    Attributes
    ----------
    labels, received
        The names of the matrix's columns, and those of its rows.
    title, note, color_title
        The texts of the status bar, of a remark under the matrix, and of the matrix's colour bar.
    axis_titles
        The titles of the columns and of the rows.
    paired, mixed, scaled
        Whether the matrix has a diagonal, whether its light may lie anywhere, and whether it has
        the scale that a capacity needs.
    singular
        Whether the matrix's singular values are worth a chart, and will come.
    outlines
        The x and y of the lines around the mode groups.
    done
        The number of columns in a stored run.
    selected
        The column whose pictures are shown.
    waist
        The waist of the sent modes, or NaN if they have none.
    no_floor
        Why the bench's floor is unknown, or an empty text if it is known.
    """

    labels: list[str]
    received: list[str]
    title: str
    color_title: str
    axis_titles: tuple[str, str] = ("", "")
    note: str = ""
    paired: bool = True
    mixed: bool = False
    scaled: bool = True
    singular: bool = False
    outlines: Reals | None = None
    done: int = 0
    selected: int = 0
    waist: float = math.nan
    no_floor: str = ""


class Correction(Message):
    """The reply that the worker has taken other controls than those that were asked for.

    Attributes
    ----------
    refusal
        Why the controls were refused. It is empty if they were only moved to the next fit.
    """

    asked: Controls
    taken: Controls
    refusal: str = ""


class BenchState(Message):
    """The bench as "Save bench" would write it, with its modes and the name of its file."""

    settings: Settings
    name: str


class FoundDevices(Message):
    """What each driver found."""

    searches: list[Search]


class Outcome(Message):
    """What a check or a calibration found.

    Attributes
    ----------
    rows
        A status, a name and a text for each finding. The status is a ``Finding``'s, "limit" for
        what limits the bench, "drift" for what measuring corrects, or empty.
    picture
        The contents of a PNG file, which are empty if there is no picture.
    """

    title: str
    headline: str
    rows: list[tuple[str, str, str]]
    picture: bytes


class Status(Message):
    """The reply that tells what the worker is doing.

    Attributes
    ----------
    procedure
        Whether a check, a calibration or a comparison is running. Only ``Cancel`` interrupts it.
    progress
        How much of the job that ``text`` names is done, from 0 to 1.
    fault, connected
        Why the worker has stopped, and whether the devices are still open.
    recording, calibration
        The run file that is being written, and the calibration file in use.
    stale
        Whether the matrix on show belongs to earlier settings.
    moved
        Whether the aperture or the sideband has been dragged.
    calibrated
        The keys of the bench file that calibrating in the window has changed.
    """

    text: str = ""
    running: bool = False
    aligning: bool = False
    procedure: bool = False
    progress: float | None = None
    fault: str = ""
    connected: bool = True
    recording: str = ""
    stale: bool = False
    moved: bool = False
    calibration: str | None = None
    calibrated: dict[str, object] | None = None


class FrameRate(Message):
    """The frames per second of real time, and the number of columns in the recording."""

    rate: float
    recorded: int


class Pictures(Message):
    """The pictures of one sent mode, with the circles to draw on them. None means unknown."""

    label: str
    hologram: Integers | None
    frame: Preview | None = None
    field: Complexes | None = None
    aperture: Placement | None = None
    band: Band | None = None
    exposure: float = math.nan


class History(Message):
    """The rows of ``RunningMean.history``, and the time in seconds to mark on their charts."""

    rows: Reals
    now: float = math.nan


class Theory(Message):
    """Each mode's predicted efficiency: of the received power on a link, and else launched."""

    efficiency: Reals


class Warnings(Message):
    """The warnings that a run of the averaged matrices would have."""

    warnings: list[str]


class Baseline(Message):
    """The crosstalk of the plain modes, which are sent in turn with the adapted modes."""

    latest_db: float
    mean_db: float


class AlignmentReadout(Message):
    """The figures to make large for the mode that is held, and how its beam is misaligned.

    Attributes
    ----------
    shares
        Figures from 0 to 1 by their names, such as "Efficiency". The most useful comes first.
    light
        The received power on any scale, or NaN if the bench cannot measure.
    peak
        The frame's brightest part over the camera's highest count, or NaN if there is no frame.
    fringes
        The strongest fringes of a raw frame, as fx + i fy in cycles per pixel.
    remark
        Why there are no hints from ``pointing``.
    by_light
        Whether ``light`` is more useful than any of the shares.
    """

    label: str
    shares: dict[str, float]
    light: float
    peak: float
    pointing: Pointing | None = None
    fringes: complex | None = None
    remark: str = ""
    by_light: bool = False


class Notice(Message):
    """The outcome of something that the user asked for. A mailbox never drops a notice.

    Attributes
    ----------
    run
        A run file that has just been finished, and that the window offers to open.
    """

    text: str
    kind: Literal["done", "warning", "failed"] = "done"
    run: Path | None = None
