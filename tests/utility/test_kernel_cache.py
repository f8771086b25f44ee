"""Numba's cache under the races that workers meet, and the limits that its manual sets."""

import ast
import dis
import importlib
from pathlib import Path

from numba.core.dispatcher import Dispatcher

import dates

SOURCE = """
from dates.utility.compiled import kernel

@kernel
def shifted(x):
    return x + {shift}
"""


def fresh(path):
    """The function as a new process would see it."""
    namespace = {"__name__": "builtins"}  # Numba imports the module of what it loads.
    exec(compile(path.read_text(), path, "exec"), namespace)
    return namespace["shifted"]


def test_two_processes_that_save_at_once_never_swap_their_code(tmp_path):
    path = tmp_path / "code.py"
    path.write_text(SOURCE.format(shift=1))
    slow, quick = fresh(path), fresh(path)
    files = slow._cache._cache_file
    read = files._load_index

    def overtaken():
        """The other process saves between this one's reading of the index and its writing."""
        files._load_index = read
        index = read()
        quick(1.5)
        return index

    def save(key, code, save=files.save):
        files._load_index = overtaken
        save(key, code)

    files.save, files._save_index = save, lambda _: None  # The other's index lands last.
    assert slow(1) == 2
    assert fresh(path)(1.5) == 2.5 and repr(fresh(path)(1)) == "2"
    reader = fresh(path)
    assert reader(1.5) == 2.5 and sum(reader.stats.cache_hits.values()) == 1


def test_a_save_that_is_cut_short_never_revives_the_code_of_an_earlier_source(tmp_path):
    path = tmp_path / "code.py"
    path.write_text(SOURCE.format(shift=1))
    assert fresh(path)(1) == 2
    path.write_text(SOURCE.format(shift=100))
    interrupted = fresh(path)

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    interrupted._cache._cache_file._save_data = full_disk
    assert interrupted(1) == 101
    assert fresh(path)(1) == 101
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_no_kernel_reads_a_name_from_another_file_which_the_cache_would_not_watch():
    root, kernels = Path(dates.__file__).parent, 0
    for path in root.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        if "compiled import" not in text:
            continue
        imported = {
            alias.asname or alias.name
            for node in ast.walk(ast.parse(text))
            if isinstance(node, ast.ImportFrom) and node.level
            for alias in node.names
        }
        name = ".".join(["dates", *path.relative_to(root).with_suffix("").parts])
        for kernel in vars(importlib.import_module(name)).values():
            if isinstance(kernel, Dispatcher) and kernel.py_func.__module__ == name:
                steps = dis.get_instructions(kernel.py_func)
                read = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
                assert not read & imported, f"{name}.{kernel.__name__}"
                kernels += 1
    assert kernels > 20
