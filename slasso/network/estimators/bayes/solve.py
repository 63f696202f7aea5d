"""The posterior on one set of pairs."""

from dataclasses import dataclass, replace

import numpy as np

from slasso._kernel import ep
from slasso._types import Floats, Ints
from slasso.network.equations import Equations, Pool
from slasso.network.estimators.bayes.pairs import Pairs

_BATCH = 256  # nodes whose blocks are made at once


@dataclass(frozen=True)
class Prior:
    """Checked options. What is None is learned."""

    directed: bool
    #: A standard deviation per node, in the units of the equations.
    noise: Floats | None = None
    density: float | None = None
    seed: int = 0


@dataclass(frozen=True)
class Selection:
    """Pairs to work on, and a random `sample` of the others, which stands for them all.

    If the sample is empty, the others are absent.
    """

    pairs: Pairs
    listed: Ints
    sample: Ints
    #: Whether many links may lie outside `listed`, which was chosen for resembling the response.
    cramped: bool = False

    @property
    def keys(self) -> Ints:
        return np.concatenate([self.listed, self.sample])

    @property
    def stands_for(self) -> Floats:
        """How many pairs each of `keys` stands for."""
        counts = np.ones(len(self.listed) + len(self.sample))
        counts[len(self.listed) :] = (self.pairs.count - len(self.listed)) / (len(self.sample) or 1)
        return counts


def solve(
    pool: Pool,
    prior: Prior,
    selection: Selection,
    start: ep.Start | None = None,
    rough: bool = False,
) -> ep.Marginals:
    """The probabilities of the selection's `keys`; `start` and `rough` are as in `ep.infer`."""
    pairs, keys = selection.pairs, selection.keys
    absent = 0 if len(selection.sample) else pairs.count - len(keys)
    return ep.infer(
        ep.Blocks(_blocks(pool, *pairs.by_node(keys)), len(keys)),
        noise=prior.noise,
        density=prior.density,
        absent=absent,
        stands_for=selection.stands_for,
        start=start,
        # Pairs chosen for resembling the residuals would pass them off as jitter.
        learn_jitter=not (rough or selection.cramped or absent),
        rough=rough,
        seed=prior.seed,
        cores=pool.workers.local_count,
        advance=pool.advance,
    )


def _blocks(pool: Pool, columns: list[Ints], unknowns: list[Ints]) -> list[ep.Block]:
    """Every node's block, in memory of this thread's.

    The C library keeps what a thread has freed for that thread. Blocks that stayed where they were
    made would, over several passes, take their size once for each thread.
    """
    blocks: list[ep.Block] = []
    for first in range(0, len(columns), _BATCH):
        span = slice(first, first + _BATCH)
        made = pool.each_node(
            _block, columns[span], unknowns[span], nodes=range(len(columns))[span]
        )
        blocks += [replace(block, basis=block.basis.copy()) for block in made]
    return blocks


def _block(equations: Equations, i: int, columns: Ints, unknowns: Ints) -> ep.Block:
    design = equations.block(i, columns)
    return ep.reduce(design, equations.response[i], unknowns, int(equations.spare[i]))
