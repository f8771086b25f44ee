"""Install the folder `src` as the package `dates`, with the Fortran core of the QG model.

The core is built twice: for any processor, and tuned for this one. Without gfortran the install
still succeeds, and the model runs on SciPy. The environment may set:

    FC                 the gfortran to use
    FFLAGS             further flags for it
    DATES_PORTABLE=1   leave out the tuned core, as in a wheel to share
    DATES_FORTRAN      1 to fail if the core cannot be built, 0 to leave it out
"""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

FORTRAN = Path("src/models/qg/fortran")
SOURCES = [FORTRAN / f"{name}.f90" for name in ("helmholtz", "stencils", "runge_kutta", "bindings")]
FLAGS = ["-std=f2008", "-O3", "-fPIC", "-fopenmp-simd", "-frecursive"]
# For x86, then for ARM and POWER. GCC's schedule for Intel is the faster one on AMD too.
NATIVE_FLAGS = ["-march=native -mtune=icelake-server -mprefer-vector-width=512", "-mcpu=native"]
PORTABLE, NATIVE = "dates.models.qg._portable", "dates.models.qg._native"


def switch(name):
    """Return True, False or None for a variable that is 1, 0 or not set."""
    value = os.environ.get(name, "")
    if value not in ("", "0", "1"):
        raise SystemExit(f"{name} is {value!r}; set it to 1 or 0.")
    return value == "1" if value else None


def run(command, folder):
    """Run one tool of the build, raising `CompileError` with its output if it fails."""
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise CompileError(f"{shlex.join(map(str, command))}\n{done.stdout}{done.stderr}")


def native_flags(compiler, folder):
    """Return the first way of tuning for this processor that the compiler accepts."""
    (folder / "probe.f90").write_text("end\n")
    for flags in map(str.split, NATIVE_FLAGS):
        try:
            run([*compiler, *flags, "-c", "probe.f90"], folder)
        except CompileError:
            continue
        return flags
    return []


def processor_features():
    """Return the instruction sets of this processor, as NumPy names them."""
    from numpy._core._multiarray_umath import __cpu_features__

    return " ".join(name for name, present in __cpu_features__.items() if present)


class BuildFortran(build_ext):
    """Have f2py write the C wrapper, compile the Fortran to objects, and link the two."""

    def run(self):
        for name in (PORTABLE, NATIVE):  # No core of an earlier build may outlive this one.
            Path(self.get_ext_fullpath(name)).unlink(missing_ok=True)
        super().run()

    def build_extension(self, extension):
        import numpy.f2py

        if switch("DATES_FORTRAN") is False:
            return
        compiler = shlex.split(os.environ.get("FC") or "gfortran")
        if not shutil.which(compiler[0]):
            raise CompileError(f"there is no {compiler[0]}; install gfortran or set FC")
        module = extension.name.rpartition(".")[2]
        folder = Path(self.build_temp).resolve() / module
        folder.mkdir(parents=True, exist_ok=True)
        support = Path(numpy.f2py.get_include())
        for source in [*SOURCES, support / "fortranobject.c"]:
            shutil.copyfile(source, folder / source.name)
        names = [source.name for source in SOURCES]
        native = extension.name == NATIVE
        tuning = native_flags(compiler, folder) if native else []
        flags = [*FLAGS, *tuning, *shlex.split(os.environ.get("FFLAGS", ""))]
        run([*compiler, *flags, "-c", *names], folder)
        run([sys.executable, "-m", "numpy.f2py", "-m", module, "--lower", names[-1]], folder)
        features = processor_features() if native else ""
        (folder / "features.c").write_text(f'const char *qg_features = "{features}";\n')
        in_c = [f"{module}module.c", "fortranobject.c", "features.c"]
        extension.sources = [str(folder / name) for name in in_c]
        extension.include_dirs = [numpy.get_include(), str(support)]
        extension.export_symbols = ["qg_features"]
        # The core needs nothing from the Fortran run-time library, so a wheel does not either.
        extension.extra_objects = [str(folder / f"{source.stem}.o") for source in SOURCES]
        super().build_extension(extension)


setup(
    package_dir={"dates": "src"},
    packages=["dates", *(f"dates.{name}" for name in find_packages("src"))],
    package_data={"": ["*.toml", "*.pyi", "*.csv", "py.typed"]},
    ext_modules=[
        Extension(name, [], optional=not switch("DATES_FORTRAN"))
        for name in ([PORTABLE] if switch("DATES_PORTABLE") else [PORTABLE, NATIVE])
    ],
    cmdclass={"build_ext": BuildFortran},
)
