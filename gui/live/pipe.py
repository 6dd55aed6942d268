"""Carrying messages through the private pipe between the window and its worker process."""

import pickle
from typing import IO, Any

import cloudpickle

from hwtoolkit.errors import InputError


def send(pipe: IO[bytes], message: object) -> None:
    """Pickle a message into the private pipe between the window and its worker."""
    pipe.write(cloudpickle.dumps(message))
    pipe.flush()


def require_portable(modes: object) -> None:
    """Raise InputError if some modes cannot be handed to the worker process."""
    try:
        cloudpickle.dumps(modes)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"The window measures in another process, and these modes cannot go there: {error}. "
            "Give their samples to hwtoolkit.array_basis."
        ) from None


def receive(pipe: IO[bytes]) -> Any:
    """Return the private pipe's next message, or None once the other process has gone.

    Never give this function a file, because unpickling can run any code.
    """
    try:
        return pickle.load(pipe)
    except (EOFError, OSError, pickle.UnpicklingError):
        return None
