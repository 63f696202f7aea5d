"""One example of every kind of saved result, for the round trips, the fixtures and the fuzzer.

To cover a new kind of result, or a new field, add a maker. To write the fixtures of the current
format version, run `python tests/saved_results.py`; give names to rewrite only those. The fixtures
of a released version are never rewritten.
"""

import io
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import recordings
from reference import planted
from scipy import sparse

import slasso
from slasso._output.container import VERSION

FIXTURES = Path(__file__).parent / "fixtures"
PHI, Y, _ = planted(24, 4)
TABLE = pd.DataFrame(PHI, columns=list("abcd")).assign(y=Y, site=["n", "s", "w"] * 8)
GROUPS = [("x", k % 2) for k in range(24)]
RING = slasso.simulate.kuramoto(nx.grid_2d_graph(2, 3), 20, noise=0.1, seed=0)
CHAIN = slasso.dynamics.Snapshots(np.random.default_rng(0).normal(size=(100, 4)).cumsum(axis=1))
ANSWERS = np.where(np.roll(Y, 1) + Y > 2 * np.median(Y), "yes", "no")
RICH = TABLE.assign(
    k=np.arange(24) % 3,
    day=pd.date_range("2024-03-25", periods=24, freq="13h", tz="Europe/Paris"),
    size=pd.Categorical(["S", "L"] * 12, ["S", "M", "L"], ordered=True),
)


def _fit_a_rich_formula():
    knots = [-0.2, 0.3]  # noqa: F841 (the formula reads it)
    terms = "cr(a, knots=knots) + b.clip(-1, 1):C(k, Sum) + day.dt.hour + I(size > 'M')"
    return slasso.fit(f"y ~ . - day - a + {terms}", data=RICH, lam=0.5)


def _mistyped_game():
    game = slasso.simulate.matrix_game(nx.cycle_graph(6), 40, noise=0.1, seed=0)
    payoff = game.payoff.copy()
    payoff[3, 2] += 100
    return slasso.dynamics.MatrixGame(np.array(game.actions)[game.action.astype(int)], payoff, None)


def _flow():
    ring = nx.to_numpy_array(nx.cycle_graph(5))
    return slasso.dynamics.TimeSeries(
        recordings.flow(ring, np.random.default_rng(0), "bistable"), 0.1
    )


def _driven():
    """Three series in their own units, with a delayed link, an input, a season and a driver."""
    noise, rain = np.random.default_rng(0).normal(size=(150, 5)), np.sin(np.arange(150) ** 2.0)
    x = noise[:, :3] + noise[:, [3]] + 2 * np.sin(np.arange(150) / 2)[:, None]
    x[2:, 1] += 0.9 * x[:-2, 0] + rain[1:-1]
    return slasso.dynamics.TimeSeries(x * [1, 100, 0.01], inputs=pd.Series(rain, name="rain"))


class Maker(NamedTuple):
    make: Callable  # returns the result
    predict: Callable  # takes the result, and returns numbers that depend on all of it
    since: int = 2  # the first format version that has this fixture


MAKERS = {
    "fit": Maker(
        lambda: slasso.fit("y ~ center(a) + np.exp(b) + C(site)", data=TABLE, lam=0.5),
        lambda result: result.predict(TABLE),
        since=1,
    ),
    "path": Maker(
        lambda: slasso.path(sparse.csr_array(PHI), Y, n_lambda=5, groups=GROUPS),
        lambda result: result.predict(PHI, groups=GROUPS),
        since=1,
    ),
    "cv": Maker(
        lambda: slasso.cv(TABLE[list("abcd")], Y, [0.4, 0.7], n_lambda=4, penalty="adaptive"),
        lambda result: result.predict(TABLE),
        since=1,
    ),
    "classifier": Maker(
        lambda: slasso.cv(
            PHI, ANSWERS, 0.4, lambdas=[3, 1], family="binomial", folds=3, measure="auc", keep=True
        ),
        lambda result: result.predict(PHI) + (result.predict(PHI, type="class") == "yes"),
    ),
    "poisson": Maker(
        lambda: slasso.path(
            PHI, np.arange(24) % 5, lambdas=[3, 1], family="poisson", penalty="minimum", offset=0.1
        ),
        lambda result: result.predict(PHI, offset=0.1),
    ),
    "formula": Maker(_fit_a_rich_formula, lambda result: result.predict(RICH)),
    "probabilities": Maker(
        lambda: slasso.probabilities(TABLE[list("abcd")], Y, groups=GROUPS, noise=3, density=0.4),
        lambda result: result.predict(TABLE, groups=GROUPS),
    ),
    "effects": Maker(
        lambda: slasso.probabilities(
            "y ~ a + b + c + C(site)", data=TABLE, covariates="site", scale=None, spread=None
        ),
        lambda result: result.predict(TABLE) + result.draws.mean(),
        since=3,
    ),
    "signs": Maker(
        lambda: slasso.probabilities(
            PHI, PHI @ [1, -1, -1, 1] + Y / 20, levels=(-1, 1), scale=None
        ),
        lambda result: result.predict(PHI) + PHI @ result.mode,
        since=4,
    ),
    "exclusive": Maker(
        lambda: slasso.probabilities(
            PHI[:, :3], PHI[:, :3] @ np.eye(2)[[0, 1, 1]], exclusive=True, covariates=TABLE.d
        ),
        lambda result: result.predict(PHI[:, :3], covariates=TABLE),
        since=3,
    ),
    "network": Maker(
        lambda: slasso.reconstruct(RING), lambda result: result.predict(RING), since=1
    ),
    "law": Maker(
        lambda: slasso.reconstruct(_mistyped_game()),
        lambda result: result.predict(_mistyped_game()),
    ),
    "flow": Maker(lambda: slasso.posterior(_flow()), lambda result: result.predict(_flow())),
    "series": Maker(
        lambda: slasso.posterior(_driven(), directed=True),
        # The format lets a network have no lags, and its table then has no such column.
        lambda result: result.predict(_driven()) + np.nansum(result.to_frame().get("lag", 0)),
        since=3,
    ),
    "snapshots": Maker(
        lambda: slasso.posterior(CHAIN), lambda result: result.predict(CHAIN), since=3
    ),
    "posterior": Maker(
        lambda: slasso.posterior(RING), lambda result: result.predict(RING), since=1
    ),
}


def saved(result):
    """The bytes of the result's file."""
    file = io.BytesIO()
    result.save(file)
    return file.getvalue()


def edited(content, change):
    """The file with `change` applied to its manifest and its arrays."""
    arrays = dict(np.load(io.BytesIO(content)))
    manifest = json.loads(arrays.pop("manifest").tobytes())
    change(manifest, arrays)
    arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file


def write_fixtures(kinds):
    folder = FIXTURES / f"v{VERSION}"
    folder.mkdir(exist_ok=True)
    table = folder / "predictions.npz"
    predictions = dict(np.load(table)) if table.exists() else {}
    for kind in kinds:
        result = MAKERS[kind].make()
        result.save(folder / f"{kind}.npz")
        predictions[kind] = MAKERS[kind].predict(result)
    np.savez(table, **predictions)


if __name__ == "__main__":
    write_fixtures(sys.argv[1:] or MAKERS)
