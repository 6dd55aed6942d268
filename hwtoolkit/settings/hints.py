"""Messages that say what is wrong in a bench file, on which line, and what was probably meant."""

import re

from pydantic_core import ErrorDetails

from hwtoolkit.errors import suggest
from hwtoolkit.settings.spelling import KEYS, TABLES

_LONGEST_QUOTE = 100  # characters, so that a message stays readable
# Words that people use for a table or a key, and that are spelled nothing like it.
_OTHER_WORDS = {
    "camera": "cam ccd cmos sensor",
    "light": "laser shutter",
    "power_meter": "meter",
    "sim": "simulation simulator",
    "slm": "display modulator",
    "turbulence": "air atmosphere",
    "aperture_radius": "aperture radius pupil pupil_radius",
    "bit_depth": "bits depth bpp",
    "carrier_x": "fx",
    "carrier_y": "fy",
    "center_x": "x x0 cx",
    "center_y": "y y0 cy",
    "cn2": "strength structure_constant",
    "dark_level": "dark black_level offset",
    "discard": "queue buffer buffers flush skip skip_frames drop_frames",
    "distance": "length l z range path path_length link_length separation propagation_distance",
    "driver": "type vendor backend",
    "exposure": "exposure_time integration_time shutter shutter_time",
    "file": "path filename",
    "focal_length": "f focal lens",
    "grating_angle": "angle",
    "grating_period": "period grating",
    "height": "rows ny",
    "iris": "pinhole iris_radius",
    "iris_diameter": "pinhole_diameter iris_size",
    "kind": "type method",
    "latency": "delay lag",
    "mirror": "flip flip_x mirrored",
    "modulation": "dmd binary",
    "numerical_aperture": "na",
    "panel": "model",
    "phase_response": "lut lookup_table",
    "pitch": "pixel pixel_size pixel_pitch",
    "r0": "fried fried_parameter",
    "receive_radius": "radius aperture aperture_radius rx_radius",
    "relay_f1": "f1 relay focal_length focal_length_1 relay_focal_length lens",
    "relay_f2": "f2 focal_length_2",
    "rotation": "angle",
    "settle_time": "response_time wait",
    "transmit_radius": "radius aperture aperture_radius tx_radius",
    "wavefront": "correction flatness",
    "wavelength": "lambda lam wl",
    "width": "columns cols nx",
    "wind_speed": "wind velocity",
}
# Patterns of lines that are invalid TOML, each with its remedy. The first match is used.
_SYNTAX_ADVICE = {
    r"(?i)=\s*(true|false)\s*(#|$)": "Write true and false in lower case.",
    r"(?i)=\s*(yes|no|on|off)\s*(#|$)": "Write true or false, or put a word in straight quotes.",
    r"(?i)=\s*(none|null|auto)?\s*(#|$)": "Give a value, or leave the key out for its default.",
    r"^[^#]*[“”‘’„]": 'Replace the curly quotes by straight ones, as in "850 nm".',
    r"^[^#]*[^\S \t]": "Replace the special space in that line by a plain one.",
    r'=\s*"[^"]*\\': "Put a Windows path in 'single quotes'.",
    r"=\s*[+-]?\d+,\d": "Write decimals with a point, and a list in [square brackets].",
    r"=\s*[+-]?(\.\d|\d+\.(\D|$))": "Write digits on both sides of a decimal point, as in 0.5.",
    r"=\s*[+-]?[\d.]+([eE][+-]?\d+)?\s*[^\d\s#.eE]": (
        'Values with units need straight quotes, as in "850 nm".'
    ),
    r"=\s*[^\W\d]": 'Text needs straight quotes, as in driver = "sim".',
    r"^\s*(;|//|%)": "Begin a comment with #.",
}


def syntax_problem(text: str, complaint: str) -> str:
    """Explain a TOML parser's complaint about a text, with the wrong line and a remedy."""
    lines, place = text.split("\n"), re.search(r"at line (\d+)", complaint)
    number = int(place[1]) if place else len(text.rstrip().split("\n"))
    line = lines[number - 1]
    if re.search("overwrite|twice", complaint):
        advice = "Give each table and each key only once."
    else:
        # Only 1000 characters are searched, so that a huge line cannot make the patterns slow.
        advice = next(
            (one for sign, one in _SYNTAX_ADVICE.items() if re.search(sign, line[:1000])),
            "Write a table as [name] and a key as key = value, and close quotes and brackets.",
        )
    return f"{shortened(complaint)}. {advice}\n{_quoted(number, line)}"


def setting_problem(problem: ErrorDetails, text: str) -> str:
    """Explain a key that failed validation, and quote its line if the file's ``text`` has one."""
    key, table = ".".join(map(str, problem["loc"][:2])).lower(), ""
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.match(r"\s*\[\s*([\w.-]+)\s*\]", line):
            table, name = f"{heading[1]}.", heading[1] * (problem["type"] == "extra_forbidden")
        else:
            name = table + line.partition("=")[0].strip()
        if key and name.lower() == key:
            return f"{_explain(problem)}\n{_quoted(number, line)}"
    return _explain(problem)


def unknown_key(key: str) -> str:
    """Return the message for a key or table that does not exist, with what was probably meant."""
    table, _, leaf = key.lower().rpartition(".")
    table = next((name for name in TABLES if table in _words_for(name)), table)
    meant = [name for name in (*TABLES, *KEYS) if leaf in _words_for(name.rpartition(".")[2])]
    # Most benches are links and have no [system], so that table's keys come last.
    meant.sort(key=lambda name: name.startswith("system."))
    # The right table with another word for the key is likelier than the right key in another table.
    likely = (
        [name for name in meant if name.rpartition(".")[0] == table]
        or [name for name in meant if name.endswith(f".{leaf}")]
        or ([] if table else meant)
    )
    if (table, leaf) == ("turbulence", "l0"):
        hint = "Did you mean turbulence.outer_scale (2π/κ0) or turbulence.inner_scale?"
    elif (table, leaf) == ("screen_slm", "modulation"):
        return f"{key} is not a key of a bench file. Only a phase panel can show a phase screen."
    elif likely:
        hint = f"Did you mean {' or '.join(likely)}?"
    elif table in TABLES:
        # Whole keys would all be near, since they share the table's name.
        hint = suggest(leaf, TABLES[table].model_fields).replace("mean ", f"mean {table}.")
    elif not (hint := suggest(shortened(key), [*KEYS, *TABLES, "version"])).startswith("Did"):
        hint = "'hwtoolkit init' writes a file with all the keys."
    if f"{table}.options" in KEYS and f"{table}.{leaf}" not in KEYS:
        hint += (
            f" If it is the driver's own, write {table}.options.{shortened(key.split('.')[-1])}."
        )
    return f"{shortened(key)} is not a key of a bench file. {hint}"


def shortened(text: str) -> str:
    """Return a user's text, cut to a length that a message can hold."""
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


def _words_for(name: str) -> list[str]:
    """Return the name of a table or key, and the other words that people use for it."""
    return [name, *_OTHER_WORDS.get(name, "").split()]


def _quoted(number: int, line: str) -> str:
    printable = "".join(one if one.isprintable() else " " for one in shortened(line.strip()))
    return f"  line {number}: {printable}"


def _explain(problem: ErrorDetails) -> str:
    """Turn one of pydantic's validation errors into a sentence for the user."""
    key = ".".join(map(str, problem["loc"]))
    if problem["type"] == "extra_forbidden":
        return unknown_key(key)
    if problem["type"] == "value_error":
        return f"{key}: {problem['ctx']['error']}".removeprefix(": ")  # the whole file has no key
    if problem["type"] == "model_type":
        return f"{key} must be a table. Write [{key}] on a line, and its keys below."
    wanted = problem["msg"].replace("Input should", "It should")
    return (
        f"{key} is {shortened(repr(problem['input']))}. {wanted}{_meaning(key)}.{_units(problem)}"
    )


def _units(problem: ErrorDetails) -> str:
    """Return advice on units for a bare number that is too large, if the key takes a unit."""
    name, leaf = map(str, (*problem["loc"], "", "")[:2])
    if f"{name}.{leaf}" not in KEYS or not problem["type"].startswith("less_than"):
        return ""
    example = (TABLES[name].model_fields[leaf].examples or [None])[0]
    if not isinstance(example, str) or isinstance(problem["input"], str):
        return ""
    return f' A bare number is in SI units. Add its unit, as in "{example}".'


def _meaning(key: str) -> str:
    """Return a key's description in brackets, or nothing for an unknown key."""
    name, _, leaf = key.partition(".")
    return f" ({TABLES[name].model_fields[leaf].description})" if key in KEYS else ""
