"""The signal Lasso: regression with 0/1 coefficients, and networks from short recordings."""

import importlib
from typing import TYPE_CHECKING, Any

try:
    importlib.import_module("slasso._cd")
except ImportError as error:
    raise ImportError(
        "slasso's compiled kernel is missing or out of date. In the source folder, build it with "
        "`python -m pip install -e .`, which needs a C compiler; or, if slasso is installed, "
        "start Python in another folder."
    ) from error

from slasso import baselines, dynamics, metrics, simulate
from slasso._storage import load
from slasso._warnings import ConvergenceWarning, DataWarning
from slasso.network.api import posterior, reconstruct
from slasso.network.result import Network
from slasso.regression.api import cv, fit, path
from slasso.regression.cv_result import CV
from slasso.regression.fit_result import Fit
from slasso.regression.path_result import Path

__version__ = "0.1.0"

__all__ = [
    "CV",
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "Network",
    "Path",
    "baselines",
    "cv",
    "dynamics",
    "fit",
    "load",
    "metrics",
    "path",
    "posterior",
    "reconstruct",
    "simulate",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import slasso.sklearn on first use, since scikit-learn is optional and slow to load."""
        if name == "sklearn":
            return importlib.import_module("slasso.sklearn")
        raise AttributeError(f"module 'slasso' has no attribute {name!r}")
