"""Another program, run in a private folder within a time limit. No shell is involved."""

import queue
import shlex
import shutil
import signal
import subprocess
import tempfile
import threading
import weakref
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from ...utility.errors import ConfigError, NumericalError

__all__ = ["DiedError", "Program"]

_BYTES_QUOTED = 2000
_SECONDS_TO_END = 1.0


class DiedError(NumericalError):
    """A runner ended by itself while it had work to do."""


class Program:
    """A working folder, and the process that is running in it. Both end with this object."""

    def __init__(self, files: Sequence[Path], timeout: float) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="dates-"))
        self._timeout = timeout
        self._command: Sequence[str] = ()
        self._running: list[subprocess.Popen[bytes]] = []
        self._answers: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._logs = [tempfile.TemporaryFile("a+b", buffering=0) for _ in range(2)]  # noqa: SIM115
        self.close = weakref.finalize(self, _close, self._running, self._logs, self.folder)
        for path in files:
            try:
                copy = shutil.copytree if path.is_dir() else shutil.copy
                copy(path, self.folder / path.name)
            except OSError as error:
                raise ConfigError(f"cannot copy {path} ({error}).", "model.files") from None

    def launch(self, command: Sequence[str], task: str) -> None:
        """Run a command to its end. `task` says in a message what it was doing."""
        process = self._start(command, subprocess.DEVNULL, self._logs[1])
        waiter = threading.Thread(target=process.wait, daemon=True)
        waiter.start()
        waiter.join(self._timeout)
        if waiter.is_alive():
            raise self._too_slow(task, "")
        if process.returncode:
            raise NumericalError(self.report(f"{_fate(process.returncode)} {task}."))

    def ask(self, command: Sequence[str], line: str, task: str) -> None:
        """Send a line to the runner, starting it if need be, and wait until it prints `done`."""
        if self._running:
            for log in self._logs:
                log.truncate(0)
        else:
            process = self._start(command, subprocess.PIPE, subprocess.PIPE)
            arguments = process.stdout, self._logs[1], self._answers
            threading.Thread(target=_listen, args=arguments, daemon=True).start()
        (process,) = self._running
        assert process.stdin is not None
        with suppress(OSError):  # If it has died, the listener says so.
            process.stdin.write(f"{line}\n".encode())
            process.stdin.flush()
        try:
            if self._answers.get(timeout=self._timeout):
                return
        except queue.Empty:
            raise self._too_slow(task, ", and see that it prints `done` and flushes it") from None
        with suppress(subprocess.TimeoutExpired):
            process.wait(_SECONDS_TO_END)
        status = process.returncode
        fate = "closed its standard output" if status is None else _fate(status)
        failure = NumericalError if status == -signal.SIGINT else DiedError
        raise failure(self.report(f"{fate} {task}, before it printed `done`."))

    def _start(self, command: Sequence[str], stdin: Any, stdout: Any) -> "subprocess.Popen[bytes]":
        self._command = command
        try:
            process = subprocess.Popen(
                command, cwd=self.folder, stdin=stdin, stdout=stdout, stderr=self._logs[0]
            )
        except OSError as error:
            raise ConfigError(
                f"cannot start '{command[0]}' ({error.strerror}). Give a program that is on the "
                "PATH, or the path of an executable file, such as ./model.",
                "model.command",
            ) from None
        self._running.append(process)
        return process

    def _too_slow(self, task: str, advice: str) -> NumericalError:
        _kill(self._running[0])
        problem = f"was stopped after {self._timeout:g} s {task}. Raise model.timeout{advice}."
        return NumericalError(self.report(problem))

    def report(self, problem: str) -> str:
        """Return a sentence about the program, followed by the last that it has said."""
        message = f"The program {problem}\nCommand: {shlex.join(self._command)}"
        for word in self._command[1:]:
            with suppress(OSError):  # It need not be a valid name.
                if Path(word).is_file() and not (self.folder / word).exists():
                    message += f"\nIt runs in a folder of its own, so write {word} as ./{word}."
        for name, log in zip(("error", "output"), self._logs, strict=True):
            log.seek(max(log.seek(0, 2) - _BYTES_QUOTED, 0))
            if text := log.read().decode(errors="replace").strip():
                return f"{message}\nIts standard {name} ends:\n{text}"
        return message


def _listen(stream: IO[bytes], log: IO[bytes], answers: "queue.SimpleQueue[bool]") -> None:
    with stream, suppress(ValueError):  # The log is closed when the runner is given up.
        for line in stream:
            if line.strip() == b"done":
                answers.put(True)
            else:
                log.write(line)
    answers.put(False)


def _fate(status: int) -> str:
    if status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"ended with status {status}"


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """End a process and all that it has started, as a wrapper script would have."""
    import psutil

    if process.poll() is None:
        descendants = []
        with suppress(psutil.Error):
            descendants = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        for descendant in descendants:
            with suppress(psutil.Error):
                descendant.kill()
        process.wait()


def _close(running: "list[subprocess.Popen[bytes]]", logs: list[Any], folder: Path) -> None:
    for process in running:
        if process.stdin is not None:  # The end of its input asks a runner to end.
            with suppress(OSError):
                process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_SECONDS_TO_END)
        if process.returncode is None:
            _kill(process)
    for log in logs:
        log.close()
    shutil.rmtree(folder, ignore_errors=True)
