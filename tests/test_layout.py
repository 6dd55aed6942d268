"""Who may import whom, who may know what, and what is public."""

import ast
import graphlib
import re
import tomllib

import pytest
from source_tree import ROOT, SOURCES, Source, faults

import hwtoolkit as hw
from hwtoolkit.optics.modes.families import FAMILIES
from hwtoolkit.optics.systems.registry import SYSTEMS
from hwtoolkit.settings.kinds import RECEIVER_KINDS

BASICS = ["errors", "units"]
INTERFACES = ["drivers.clock", "drivers.interfaces", "drivers.panels", "drivers.registry"]
INTERFACES += ["drivers.sequences"]
OPTICS = [*BASICS, "kernels", "threads", "__version__", "optics"]
SETTINGS = [*OPTICS, "files", "settings", "drivers.panels", "drivers.registry"]
MEASUREMENT = [*SETTINGS, *INTERFACES, "results", "measurement"]
MAY_IMPORT = {
    "drivers": [*BASICS, "drivers"],
    "optics": OPTICS,
    "files": [*OPTICS, "files"],
    "settings": SETTINGS,
    "results": [*SETTINGS, "results"],
    "measurement": MEASUREMENT,
    "calibration": [*MEASUREMENT, "calibration"],
    "gui": [*MEASUREMENT, "drivers", "calibration", "gui"],
    "sim": [*OPTICS, *INTERFACES, "results", "sim"],
    "paper": [*MEASUREMENT, "sim", "gui", "paper"],
}
# The files that may spell each name: its own, and its registry.
HOMES = {
    "svd": "optics/modes/prolate.py",
    "lg": "optics/modes/laguerre.py",
    "bg": "optics/modes/bessel.py",
    "hg": "optics/modes/hermite.py",
    "discrete": "optics/modes/discrete.py",
    "lp": "optics/modes/lp.py",
    "pixel": "optics/modes/pixels.py",
    "hadamard": "optics/modes/hadamard.py",
    "plane-wave": "optics/modes/plane_waves.py",
}
REGISTRIES = "optics/modes/families.py", "settings/kinds.py", "measurement/receivers/registry.py"
FREE_OF_THE_LINK = (
    "measurement/receivers/",
    "measurement/acquisition/",
    "optics/holograms/",
    "optics/interferometry/",
)


def within(*folders):
    found = [source for source in SOURCES if source.path.startswith(folders)]
    assert found
    return found


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_lies_beneath_it(folder):
    allowed = tuple(f"hwtoolkit.{name}." for name in MAY_IMPORT[folder])
    names = [(one.path, name) for one in within(f"{folder}/") for name in one.imports()]
    ours = [(path, name) for path, name in names if name.startswith("hwtoolkit")]
    assert ours
    assert [(path, name) for path, name in ours if not f"{name}.".startswith(allowed)] == []


def import_order(sources):
    """The top package is left out: it loads each of its names only when that is used."""
    modules = {source.module for source in sources} - {"hwtoolkit"}

    def needed(source):
        names = (name if name in modules else name.rpartition(".")[0] for name in source.imports())
        return set(names) & modules - {source.module}

    return list(
        graphlib.TopologicalSorter({one.module: needed(one) for one in sources}).static_order()
    )


def test_no_modules_import_each_other_even_inside_functions():
    first = Source("a.py", "from hwtoolkit.b import x")
    second = Source("b.py", "def late():\n    from hwtoolkit import a")
    with pytest.raises(graphlib.CycleError):
        import_order([first, second])
    assert len(import_order(SOURCES)) == len(SOURCES)


def defined_in(source):
    names = {node.name for node in source.nodes(ast.FunctionDef, ast.ClassDef)}
    names |= {node.id for node in source.nodes(ast.Name) if isinstance(node.ctx, ast.Store)}
    assigned = [node for node in source.nodes(ast.Attribute) if isinstance(node.ctx, ast.Store)]
    return names | {node.attr for node in assigned if ast.unparse(node.value) == "self"}


OUR_PRIVATES = {name for one in SOURCES for name in defined_in(one) if re.match(r"_[^_]", name)}


def foreign_privates(source):
    """A subclass may use what it inherits."""
    private = OUR_PRIVATES - defined_in(source)
    for node in source.nodes(ast.Attribute):
        if node.attr in private and ast.unparse(node.value) not in ("self", "cls", "super()"):
            yield node.lineno, node.attr
    yield from ((1, name) for name in source.imports() if re.search(r"\._[^_]", name))


def device_calls(source):
    """A window's ``show()`` takes no argument, and an SLM's takes the levels."""
    if not source.path.startswith(("measurement/acquisition/", "drivers/", "sim/")):
        for node in source.nodes(ast.Call):
            name = getattr(node.func, "attr", "")
            if name == "grab" or (name == "show" and node.args):
                yield node.lineno, ast.unparse(node.func)


def special_cases(source):
    names = {*FAMILIES, *HOMES, *RECEIVER_KINDS, *SYSTEMS} - {"link"}  # which is also a table
    if not source.path.startswith((*REGISTRIES, "optics/systems/registry", "sim/table", "paper/")):
        for node in source.nodes(ast.Constant):
            if node.value in names and HOMES.get(node.value) != source.path:
                yield node.lineno, node.value


def links(source):
    if source.path.startswith(FREE_OF_THE_LINK):
        yield from ((1, name) for name in source.imports() if re.search(r"(?i)\.link\b", name))


@pytest.mark.parametrize(
    ("check", "example"),
    [
        (foreign_privates, "patches = hologram._patches"),
        (foreign_privates, "from hwtoolkit.errors import _anything"),
        (device_calls, "bench.slm.show(levels)"),
        (device_calls, "camera.grab()"),
        (special_cases, "kind == 'projection'"),
        (special_cases, "family in ('svd', 'lg')"),
        (links, "from hwtoolkit.optics.link import Link"),
    ],
)
def test_no_file_goes_around_a_seam(check, example):
    assert faults(check, [Source("measurement/receivers/example.py", example)])
    assert faults(check) == []


def test_optics_touches_no_files():
    libraries = {name.split(".")[0] for source in within("optics/") for name in source.imports()}
    assert not libraries & {"pathlib", "os", "io", "h5py", "matplotlib"}
    assert not [one.path for one in within("optics/") if re.search(r"cv2\.(im|Video)", one.text)]


def test_measuring_code_never_looks_at_the_simulators_faults():
    for source in within("measurement/", "calibration/"):
        assert "sim" not in [node.attr for node in source.nodes(ast.Attribute)], source.path
        assert "sim" not in [node.value for node in source.nodes(ast.Constant)], source.path


def test_every_package_is_listed_for_installation():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    found = {source.module for source in SOURCES if source.path.endswith("__init__.py")}
    assert found == set(project["tool"]["setuptools"]["packages"])


def test_the_tests_lie_in_the_folders_of_the_source():
    folders = {source.path.rpartition("/")[0] for source in SOURCES}
    tests = [path.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")]
    assert {"/".join(path.parts[:-1]) for path in tests} <= folders


def test_every_public_name_loads():
    assert [getattr(hw, name).__name__ for name in hw.__all__] == hw.__all__


def test_every_file_that_the_architecture_names_exists():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    named = re.findall(r"`([\w/]+\.py)`", page)
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []
