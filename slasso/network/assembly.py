"""Put a result together from the final state of the outer loop."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from slasso._types import Bits
from slasso._warnings import ConvergenceWarning, DataWarning, warn
from slasso.dynamics import Dynamics, Kuramoto
from slasso.network.diagnostics.inspection import inspect
from slasso.network.law import Law
from slasso.network.learning import report
from slasso.network.learning.state import State
from slasso.network.result import POSTERIOR, Network


def assemble(
    data: Dynamics,
    state: State,
    method: str,
    undecided: Bits,
    *,
    doubt: str | None = None,
    quiet: bool = False,
    unfinished: str | None = None,
    adaptations: Sequence[str] = (),
    **facts: Any,
) -> Network:
    """The result, after warning of any `doubt`, unless `quiet`, and of an `unfinished` fit.

    `adaptations` are those beyond the state's, and `facts` what only the estimator knows.
    """
    for message, category in (
        (unfinished, ConvergenceWarning),
        (None if quiet else doubt, DataWarning),
    ):
        if message:
            warn(message, category)
    model, own = state.model, state.fit.own
    seen = inspect(state, probabilities=method == POSTERIOR)
    nodes, rounds = report.outliers(state)
    return Network(
        nodes=data.nodes,
        directed=state.task.directed,
        converged=unfinished is None,
        intercepts=own[:, 0].copy() if data.intercept else np.zeros(data.n_nodes),
        coupling=_coupling(data, state),
        law=Law(model.terms.basis, model.law.copy(), learned=state.free),
        explained=seen.explained,
        _weights=state.weights,
        _own=own[:, int(data.intercept) :].copy(),
        _integrated=state.rule != "start",
        _undecided=undecided,
        _suspects=seen.suspects,
        _misfit=seen.misfit,
        _outlier_nodes=nodes,
        _outlier_rounds=tuple(data._round_labels[t] for t in rounds.tolist()),
        _method=method,
        _dynamics=Kuramoto.__name__ if isinstance(data, Kuramoto) else type(data).__name__,
        _rounds=data.n_rounds,
        _cautions=tuple(filter(None, (doubt, unfinished))),
        _adaptations=(*report.adaptations(state, data), *adaptations),
        _limits=(*report.limits(state), *seen.remarks),
        **facts,
    )


def _coupling(data: Dynamics, state: State) -> float | None:
    """The strength of a link, where one number says it: for an epidemic, as a probability."""
    law = state.model.law
    if len(law) > 1:
        return None
    if data.family == "hazard":
        return float(-np.expm1(-law[0]))
    return float(law[0]) if state.free else getattr(data, "coupling", None)
