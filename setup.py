"""Compile the Cython extensions. Everything else is declared in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# SLASSO_CHECKED=1 turns bounds checks on, for `make sanitize`.
CHECKED = os.environ.get("SLASSO_CHECKED") == "1"

BUILD = "build/checked" if CHECKED else "build/cython"
# Cython's memoryview code is compiled once, into this module, and not into every extension.
SHARED = "slasso._kernel._cyutility"
# On Windows, the pool of processes that Cython uses refuses more than 61.
WORKERS = min(os.cpu_count() or 1, 61)


def extension(source: Path, level: int) -> Extension:
    flags = [] if sys.platform == "win32" or CHECKED else [f"-O{level}", "-g0"]
    name = ".".join(source.with_suffix("").parts)
    return Extension(name, [source.as_posix()], extra_compile_args=flags)


extensions = [extension(source, 3) for source in sorted(Path("slasso").rglob("*.pyx"))]
# It is the largest module and holds no numerical loop, so it is optimised lightly.
extensions.append(extension(Path(*SHARED.split(".")).with_suffix(".c"), 1))

# Cython's worker processes may import this file.
if __name__ == "__main__":
    setup(
        ext_modules=cythonize(
            extensions,
            build_dir=BUILD,
            nthreads=WORKERS,
            shared_utility_qualified_name=SHARED,
            compiler_directives={
                "language_level": 3,
                "boundscheck": CHECKED,
                "initializedcheck": CHECKED,
                "show_performance_hints": not CHECKED,
                "wraparound": False,
                "cdivision": True,
                # Nothing pickles or introspects compiled objects, and that code is slow to compile.
                "auto_pickle": False,
                "binding": False,
            },
        ),
        options={"build_ext": {"parallel": WORKERS}},
    )
