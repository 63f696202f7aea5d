"""Make `benchmarks` importable when the tests run against an installed wheel."""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path

ROOT = str(Path(__file__).resolve().parents[2])

# The checkout goes last, so that its own slasso does not hide the installed one.
sys.path.append(ROOT)
# pyarrow 17 installs a package of the same name, which would then come first.
sys.modules["benchmarks"] = module_from_spec(PathFinder.find_spec("benchmarks", [ROOT]))
