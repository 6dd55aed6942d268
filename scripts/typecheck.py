"""Run mypy on the source, with the Python that runs this script.

mypy cannot follow the mapping of drivers/, sim/, calibration/ and gui/ into the package, so it
checks a copy laid out as they are installed.
"""

import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

from environment import ROOT, run

if __name__ == "__main__":
    project = ROOT / "pyproject.toml"
    folders = tomllib.loads(project.read_text(encoding="utf-8"))["tool"]["setuptools"][
        "package-dir"
    ]
    mypy = [sys.executable, "-m", "mypy", f"--config-file={project}"]
    with tempfile.TemporaryDirectory() as scratch:
        for package, folder in folders.items():
            shutil.copytree(ROOT / folder, Path(scratch, *package.split(".")))
        for folder in ("scripts", "examples", "benchmarks"):
            shutil.copytree(ROOT / folder, Path(scratch, folder))
        run(*mypy, *(path.name for path in Path(scratch).iterdir()), cwd=Path(scratch))
