"""A model that is a program in any language."""

import os
import re
from collections import deque
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, PlainValidator, PositiveFloat, PositiveInt

from ...linalg.space import Space
from ...utility.arrays import Array
from ...utility.errors import ConfigError, DataError, NumericalError, suggest, warn
from ..linear import SpaceKeyModel
from ..stepping import count_steps
from .program import DiedError, Program

__all__ = ["External"]

_INPUT, _OUTPUT = "input.dat", "output.dat"
_PLACEHOLDER = re.compile(r"\{(\{\w+\})\}|\{(\w+)\}")
_OF_A_FORECAST = ("start", "stop", "steps")


def _as_command(value: Any) -> list[str]:
    is_list = isinstance(value, list | tuple) and len(value) > 0
    if not is_list or not all(
        isinstance(word, str | os.PathLike | int | float) and not isinstance(word, bool)
        for word in value
    ):
        raise ConfigError(
            'expected the program and its arguments as a list, such as ["./model", "{input}"], '
            f"not {value!r:.60}. No shell splits or expands it."
        )
    words = []
    for place, given in enumerate(value):
        word = str(given)
        is_path = isinstance(given, os.PathLike) or word.startswith(("./", "../"))
        words.append(str(Path(word).absolute()) if is_path or (not place and "/" in word) else word)
    return words


class External(SpaceKeyModel):
    """A program in any language, launched for each member or kept running.

    The program works in a private folder. It reads one state from `input.dat`, takes whole steps
    of `dt`, and writes the new state to `output.dat`. A runner does so for each line
    "start stop steps" of its standard input, and then prints the line "done".
    """

    whole_steps_only = True

    command: Annotated[list[str], PlainValidator(_as_command)]
    """The program and its arguments, as a list; `{start}`, `{steps}` and the like are filled in."""

    mode: Literal["files", "runner"] = "files"
    """With "files" the program is launched for each member; a "runner" starts once."""

    size: PositiveInt | None = None
    """The length of the state. The default is that of `space`."""

    format: Literal["text", "binary"] = "text"
    """A state is numbers in text, or 8-byte reals in the machine's own order with no header."""

    files: list[Annotated[Path, AfterValidator(Path.absolute)]] = []
    """Files and folders to copy to where the program works, such as a namelist."""

    timeout: PositiveFloat = 3600.0
    """The most seconds that one member's forecast may take."""

    def check_settings(self) -> None:
        valid = [*self._constants(), *_OF_A_FORECAST]
        for word in self.command:
            for name in filter(None, (found[2] for found in _PLACEHOLDER.finditer(word))):
                if name not in valid:
                    problem = f"there is no placeholder {{{name}}}; for braces, double them."
                    raise ConfigError(f"{problem} {suggest(name, valid)}", "command")
                if self.mode == "runner" and name in _OF_A_FORECAST:
                    raise ConfigError(
                        f"a runner starts once, and reads {{{name}}} from its standard input; "
                        "remove it here.",
                        "command",
                    )
        names = [_INPUT, _OUTPUT]
        for path in self.files:
            if path.name in names:
                raise ConfigError(f"the name {path.name} is taken; rename the file.", "files")
            names.append(path.name)

    def build_space(self) -> Space:
        return self._space_of_size(self.size)

    def _constants(self) -> dict[str, Any]:
        """Return the placeholders that never change. A subclass's own keys are among them."""
        own = type(self).model_fields.keys() - External.model_fields.keys()
        fixed = {"input": _INPUT, "output": _OUTPUT, "dt": self.dt, "size": self.space.size}
        return {name: getattr(self, name) for name in own} | fixed

    def _arguments(self, forecast: Mapping[str, Any]) -> list[str]:
        values = {**self._constants(), **forecast}
        return [
            _PLACEHOLDER.sub(lambda found: found[1] or str(values[found[2]]), word)
            for word in self.command
        ]

    @cached_property
    def _idle(self) -> deque[Program]:
        """The runners that wait for work: at most one for each thread."""
        return deque()

    def work(self, start: float, stop: float) -> float:
        return 1.0  # Waiting for another process is always worth a thread.

    def step(self, states: Array, time: float, dt: float) -> Array:
        return External.integrate(self, states.copy(), time, time + dt)

    def integrate(self, states: Array, start: float, stop: float) -> Array:
        steps = count_steps(start, stop, self.dt)[0]
        forecast = {"start": float(start), "stop": float(stop), "steps": steps}
        for member in range(len(states) if steps else 0):
            try:
                states[member] = self._carry(states[member], forecast, may_reuse=True)
            except DiedError as death:
                states[member] = self._carry(states[member], forecast, may_reuse=False)
                warn(f"The runner was started again. {death}")
        return states

    def _carry(self, state: Array, forecast: Mapping[str, Any], may_reuse: bool) -> Array:
        """Return one member's forecast. After any failure the program and its folder are gone."""
        program = self._program(may_reuse)
        task = "in the forecast from time {start:g} to {stop:g}".format(**forecast)
        try:
            self._write(program.folder / _INPUT, state)
            (program.folder / _OUTPUT).unlink(missing_ok=True)
            if self.mode == "files":
                program.launch(self._arguments(forecast), task)
            else:
                program.ask(self._arguments({}), " ".join(map(str, forecast.values())), task)
            state = self._read(program, task)
        except BaseException:
            program.close()
            raise
        if self.mode == "files":
            program.close()
        else:
            self._idle.append(program)
        return state

    def _program(self, may_reuse: bool) -> Program:
        try:
            if may_reuse:
                return self._idle.pop()
        except IndexError:
            pass
        return Program(self.files, self.timeout)

    def _write(self, path: Path, state: Array) -> None:
        if self.format == "binary":
            path.write_bytes(state.tobytes())
        else:
            path.write_text("".join(f"{value!r}\n" for value in state.tolist()))

    def _read(self, program: Program, task: str) -> Array:
        try:
            content = (program.folder / _OUTPUT).read_bytes()
        except FileNotFoundError:
            raise NumericalError(program.report(f"wrote no {_OUTPUT} {task}.")) from None
        size = self.space.size
        if self.format == "binary":
            if len(content) == 8 * size:
                return np.frombuffer(content)
            problem = (
                f"wrote {len(content)} bytes, not {8 * size}, {task}. Write 8-byte reals with no "
                'record marks (in Fortran, access="stream"), and check model.size.'
            )
        else:
            try:
                state = np.array([_number(word) for word in content.split()])
            except ValueError as error:
                problem = f"wrote {error}, which is no number, {task}. Check model.format."
            else:
                if len(state) == size:
                    return state
                problem = f"wrote {len(state)} numbers, not {size}, {task}. Check model.size."
        raise DataError(program.report(problem))


def _number(word: bytes) -> float:
    """Read a number, also as Fortran may write it: 1.5D+02, 1.5-102, or stars for overflow."""
    try:
        return float(word)
    except ValueError:
        if found := re.fullmatch(rb"([+-]?\d*\.\d+|[+-]?\d+\.)(?:[dD]|(?=[+-]))([+-]?\d+)", word):
            return float(b"e".join(found.groups()))
        if not word.strip(b"*"):
            return np.nan
        raise ValueError(repr(word[:20].decode(errors="replace"))) from None
