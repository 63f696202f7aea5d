"""Compile the Cython extensions. Everything else is declared in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# SLASSO_CHECKED=1 turns bounds checks on, for `make sanitize`.
CHECKED = os.environ.get("SLASSO_CHECKED") == "1"

FLAGS = [] if sys.platform == "win32" or CHECKED else ["-O3", "-g0"]
BUILD = "build/checked" if CHECKED else "build/cython"
# Cython's memoryview code is compiled once, into this module, and not into every extension.
SHARED = "slasso._kernel._cyutility"

extensions = [
    Extension(".".join(source.with_suffix("").parts), [source.as_posix()], extra_compile_args=FLAGS)
    for source in sorted(Path("slasso").rglob("*.pyx"))
]
extensions.append(Extension(SHARED, [SHARED.replace(".", "/") + ".c"], extra_compile_args=FLAGS))

setup(
    ext_modules=cythonize(
        extensions,
        build_dir=BUILD,
        shared_utility_qualified_name=SHARED,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
