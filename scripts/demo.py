"""Install hwtoolkit into .venv and run its demo. Arguments go to `hwtoolkit demo`."""

import sys

from environment import PYTHON, install, run

if __name__ == "__main__":
    install()
    run(PYTHON, "-m", "hwtoolkit", "demo", *sys.argv[1:])
