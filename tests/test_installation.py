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
    options = ["--no-deps", "--ignore-installed"]
    call(scripts / "python", "-m", "pip", "install", *options, requirement, cwd=folder)
    return scripts


def assert_demo_runs(scripts, folder):
    (folder / "drivers").mkdir()  # the lab's own
    (folder / "drivers" / "__init__.py").write_text("raise SystemExit('not ours')")
    where = call(
        scripts / "python", "-c", "import hwtoolkit.sim as m; print(m.__file__)", cwd=folder
    )
    assert Path(where.strip()).resolve().is_relative_to(scripts.parent.resolve())
    assert "21 svd modes" in call(scripts / "hwtoolkit", "demo", cwd=folder)
    assert (folder / "hwtoolkit-demo.png").stat().st_size > 50_000


def test_a_wheel_holds_one_package_and_works_outside_and_inside_the_checkout(checkout, tmp_path):
    call(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", cwd=checkout)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"hwtoolkit"}
    assert "hwtoolkit/py.typed" in names
    scripts = install(wheel, tmp_path / "env")
    assert_demo_runs(scripts, tmp_path)

    script = "import hwtoolkit as hw, hwtoolkit.gui; hw.open_bench().close(); print(hw.__file__)"
    where = Path(call(scripts / "python", "-c", script, cwd=checkout).strip())
    assert where.resolve().is_relative_to(checkout.resolve())


def test_a_git_url_installs_and_runs_the_demo(checkout, tmp_path):
    assert_demo_runs(install(f"git+{checkout.as_uri()}", tmp_path / "env"), tmp_path)
