"""The signal Lasso: regression with 0/1 coefficients, and networks from short recordings."""

try:
    from slasso import _cd  # noqa: F401
except ImportError as error:
    raise ImportError(
        "slasso's compiled kernel is missing or out of date. In the source folder, build it with "
        "`python -m pip install -e .`, which needs a C compiler; or, if slasso is installed, "
        "start Python in another folder."
    ) from error

from slasso._warnings import ConvergenceWarning, DataWarning
from slasso.regression.api import cv, fit, path
from slasso.regression.cv_result import CV
from slasso.regression.fit_result import Fit
from slasso.regression.path_result import Path

__version__ = "0.1.0"

__all__ = ["CV", "ConvergenceWarning", "DataWarning", "Fit", "Path", "cv", "fit", "path"]
