"""Run tigramite's PCMCI on pickled runs, in the rivals' environment: ``pcmci.py FILE``."""

import pickle
import sys
import time
from pathlib import Path

import numpy as np
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.pcmci import PCMCI

LAGS = 3

if __name__ == "__main__":
    file = Path(sys.argv[1])
    runs = [np.array(run) for run in pickle.loads(file.read_bytes())]
    start = time.perf_counter()
    frame = DataFrame(dict(enumerate(runs)), analysis_mode="multiple")
    found = PCMCI(frame, ParCorr()).run_pcmci(tau_min=1, tau_max=LAGS, pc_alpha=0.05)
    # Its matrices run from source to target. Bonferroni's rule joins a pair's lags.
    p_values = np.minimum(LAGS * found["p_matrix"][:, :, 1:].min(axis=2), 1).T
    file.write_bytes(pickle.dumps((p_values.tolist(), time.perf_counter() - start)))
