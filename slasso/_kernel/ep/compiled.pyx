"""The compiled loops of this package, in one extension because each takes long to build."""

import numpy as np

include "messages.pxi"
