"""Say in one line what an exception was, and which line of the user's code it came from."""

import sysconfig
import traceback
from pathlib import Path

from pydantic import ValidationError

from .errors import DataError, DatesError

__all__ = ["explain"]

_NOT_THE_USERS = (Path(__file__).parents[1], Path(sysconfig.get_path("stdlib")))


def _is_the_users(file: str) -> bool:
    if "-packages" in file or file.startswith("<frozen") or file.endswith((".pyx", ".pxd")):
        return False
    return not any(Path(file).is_relative_to(folder) for folder in _NOT_THE_USERS)


def explain(error: BaseException) -> str:
    """Return an error's message; for one that was not foreseen, also its kind and its place."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if _is_the_users(frame.filename)]
    if not frames or (isinstance(error, DatesError) and not (own and isinstance(error, DataError))):
        return str(error)
    frame = (own or frames)[-1]
    place = f"{frame.filename}, line {frame.lineno}, in {frame.name}"
    if isinstance(error, ValidationError) and error.errors()[0]["type"] == "frozen_instance":
        return (
            f"{place} assigns to self, but settings never change. Declare a key as an annotated "
            "field, without __init__. A method keeps arrays between cycles in context.memory; "
            "derived values belong in a functools.cached_property."
        )
    return f"{type(error).__name__} at {place}: {str(error).strip().rstrip('.')}."
