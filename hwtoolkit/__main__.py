"""``python -m hwtoolkit`` is the ``hwtoolkit`` command."""

from hwtoolkit.cli import main

if __name__ == "__main__":
    main()
