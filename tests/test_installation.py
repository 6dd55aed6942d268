"""The package as users get it: built, installed elsewhere, and run with no display."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
HEADLESS = {k: v for k, v in os.environ.items() if "DISPLAY" not in k and k != "PYTHONPATH"}


def call(*command, cwd):
    result = subprocess.run(command, cwd=cwd, env=HEADLESS, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A copy of the source as a git repository, so that building leaves the real one alone."""
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    copy = tmp_path_factory.mktemp("source") / "checkout"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__py*"))
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "Copy"]):
        call("git", *command, cwd=copy)
    return copy


def install(requirement, folder):
    """A new environment with hwtoolkit alone, which borrows its dependencies from this one."""
    venv.create(folder, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", {"base": folder, "platbase": folder})
    Path(paths["purelib"], "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    scripts = Path(paths["scripts"])
    options = ["--no-deps", "--ignore-installed", "--no-compile"]
    call(scripts / "python", "-m", "pip", "install", *options, requirement, cwd=folder)
    return scripts, Path(paths["purelib"])


@pytest.fixture(scope="module")
def installed(checkout, tmp_path_factory):
    """The folders of the scripts and of the packages, after installing from a git URL."""
    return install(f"git+{checkout.as_uri()}", tmp_path_factory.mktemp("env"))


def test_an_installation_runs_the_demo_outside_and_gives_way_inside_the_checkout(
    installed, checkout, tmp_path
):
    scripts, packages = installed
    (tmp_path / "drivers").mkdir()  # the lab's own
    (tmp_path / "drivers" / "__init__.py").write_text("raise SystemExit('not ours')")
    script = "import hwtoolkit.sim as m; print(m.__file__)"
    where = Path(call(scripts / "python", "-c", script, cwd=tmp_path).strip())
    assert where.resolve().is_relative_to(packages.resolve())
    assert "21 svd modes" in call(scripts / "hwtoolkit", "demo", cwd=tmp_path)
    assert (tmp_path / "hwtoolkit-demo.png").stat().st_size > 50_000

    script = "import hwtoolkit as hw, hwtoolkit.gui; hw.open_bench().close(); print(hw.__file__)"
    where = Path(call(scripts / "python", "-c", script, cwd=checkout).strip())
    assert where.resolve().is_relative_to(checkout.resolve())


def test_a_wheel_holds_one_package_and_the_very_files_that_a_git_url_installs(
    installed, checkout, tmp_path
):
    call(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", cwd=checkout)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        # An installer adds its own files to the RECORD.
        files = {name: archive.read(name) for name in archive.namelist() if "/RECORD" not in name}
    assert {name.split("/")[0] for name in files if ".dist-info" not in name} == {"hwtoolkit"}
    assert "hwtoolkit/py.typed" in files
    packages = installed[1]
    assert [name for name in files if (packages / name).read_bytes() != files[name]] == []
    found = (one for one in (packages / "hwtoolkit").rglob("*") if one.is_file())
    names = {
        one.relative_to(packages).as_posix() for one in found if "__pycache__" not in one.parts
    }
    assert names - files.keys() == set()
