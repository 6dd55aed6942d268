"""The functions and error codes of ViALUX's ALP-4 library, and the places where it is installed."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from ctypes import POINTER, byref, c_int32, c_uint32, c_void_p
from pathlib import Path

from hwtoolkit.drivers.base import MissingSDK
from hwtoolkit.drivers.slms.library import Library, find_libraries
from hwtoolkit.errors import DeviceError

# The library's file on Windows, for each version of the controller.
_WINDOWS_FILES = {
    "4.1": "alpD41.dll",
    "4.2": "alpV42.dll",
    "4.3": "alp4395.dll",
    "4.4": "Alp44.dll",
    "5.0": "alp50.dll",
    "5.1": "alp51.dll",
}
_FILES = [*_WINDOWS_FILES.values(), *(f"libalp{v.replace('.', '')}.so" for v in _WINDOWS_FILES)]
_LINUX_FOLDERS = Path("/usr/local/lib"), Path("/usr/lib")
# The header says "long", which has 32 bits in this library. On Linux, ctypes' c_long has 64.
_ID, _LONG = c_uint32, c_int32
_FUNCTIONS = {
    "DevAlloc": (_LONG, _LONG, POINTER(_ID)),
    "DevInquire": (_ID, _LONG, POINTER(_LONG)),
    "DevControl": (_ID, _LONG, _LONG),
    "DevHalt": (_ID,),
    "DevFree": (_ID,),
    "SeqAlloc": (_ID, _LONG, _LONG, POINTER(_ID)),
    "SeqControl": (_ID, _ID, _LONG, _LONG),
    "SeqTiming": (_ID, _ID, _LONG, _LONG, _LONG, _LONG, _LONG),
    "SeqInquire": (_ID, _ID, _LONG, POINTER(_LONG)),
    "SeqPut": (_ID, _ID, _LONG, _LONG, c_void_p),
    "SeqFree": (_ID, _ID),
    "ProjControl": (_ID, _LONG, _LONG),
    "ProjInquire": (_ID, _LONG, POINTER(_LONG)),
    "ProjStart": (_ID, _ID),
    "ProjStartCont": (_ID, _ID),
}
# These results are no failure to some callers. They have their names from alp.h.
NOT_ONLINE, NOT_READY, MEMORY_FULL = 1001, 1004, 1007
_REOPEN = "Open the bench again."
_RESTART = "Switch the controller off and on, and open the bench again."
_UPDATE = "Install ViALUX's current USB driver, and switch the controller off and on."
_VERSION = "See that options.sdk_path names the library of this controller's version."
# The cause and the remedy for each result that alp.h defines.
_ERRORS = {
    NOT_ONLINE: f"the controller was not found. Check its power and USB cable. {_VERSION}",
    1002: f"the controller is still playing. {_REOPEN}",
    1003: f"the controller is no longer open. {_REOPEN}",
    NOT_READY: "the controller is in use. Close the program or the bench that has it open.",
    1005: f"the library refuses a value. Check the panel's settle_time. {_VERSION}",
    1006: f"the library could not read the patterns. {_VERSION}",
    MEMORY_FULL: "the controller's memory is full. Release a sequence, or upload fewer patterns.",
    1008: "the sequence is still playing. Halt it first.",
    1009: "the upload was interrupted. Upload the patterns again.",
    1010: f"the controller did not start up. {_RESTART}",
    1011: f"the USB transfer failed. Check the cable, and use no hub. {_RESTART}",
    1012: "the controller was unplugged. Plug it in, and open the bench again.",
    1013: f"the controller's FPGA is not configured. {_RESTART}",
    1014: f"the USB driver is too old. {_UPDATE}",
    1018: f"the DMD did not wake up. Check the power supply. {_RESTART}",
    1019: f"the USB driver lacks a function. {_UPDATE}",
    1020: f"the controller's memory did not start up. {_RESTART}",
    1021: f"the controller is not set up for this call. {_VERSION}",
}


class AlpError(DeviceError):
    """A call of the ALP library failed. ``code`` is the library's result."""

    code = 0


class AlpLibrary:
    """A loaded ALP library. Its functions are named without their prefix Alp."""

    def __init__(self, path: Path) -> None:
        library = Library(path)
        self._functions = {
            name: library.function(f"Alp{name}", _LONG, *arguments)
            for name, arguments in _FUNCTIONS.items()
        }

    def call(self, name: str, *arguments: object) -> None:
        """Call a function, and raise AlpError unless it succeeds."""
        if code := self._functions[name](*arguments):
            words = _ERRORS.get(code, f"the cause is unknown. {_RESTART}")
            error = AlpError(f"ViALUX's Alp{name} gave error {code}: {words}")
            error.code = code
            raise error

    def ask(self, name: str, *arguments: int) -> int:
        """Call a function whose last argument receives a number, and return that number."""
        value = _ID() if name.endswith("Alloc") else _LONG()
        self.call(name, *arguments, byref(value))
        return value.value


def installed_libraries(given: str | None = None) -> list[Path]:
    """Return the libraries at the file or folder ``given``, or else all that are installed."""
    if given is None:
        folders = [*_registered_folders(), *_LINUX_FOLDERS]
        found = [path for file in _FILES for path in find_libraries(file, folders)]
    else:
        found = [p for p in (Path(given), *(Path(given, file) for file in _FILES)) if p.is_file()]
    if not found:
        where = "was not found" if given is None else f"is not at {given}"
        raise MissingSDK(
            f"ViALUX's ALP library, such as alp4395.dll, {where}. It comes with the controller's "
            "software, in the folder x64 of the API. Give that folder as options.sdk_path."
        )
    return list(dict.fromkeys(path.absolute() for path in found))


def _registered_folders() -> Iterator[Path]:
    """Yield the folders in which ViALUX's installers for Windows put the 64-bit libraries."""
    for version in _WINDOWS_FILES:
        with suppress(OSError):
            root = _registry_path(rf"SOFTWARE\ViALUX\ALP-{version}")
            yield from (root / f"ALP-{version} {api}" / "x64" for api in ("high-speed API", "API"))


def _registry_path(key: str) -> Path:
    """Return the value Path of a key in Windows' registry, or raise OSError if there is none."""
    if sys.platform == "win32":
        import winreg

        with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, key) as opened:
            return Path(winreg.QueryValueEx(opened, "Path")[0])
    raise FileNotFoundError(key)
