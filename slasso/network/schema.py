"""The saved form of a network. `_output/schema.py` explains the notation."""

from typing import Any

import numpy as np

from slasso._output.schema import (
    Array,
    Count,
    Field,
    Flag,
    Items,
    Label,
    Number,
    Optional,
    Schema,
    Sparse,
    Text,
)


def _has_a_bit_per_pair(network: Any) -> bool:
    """Whether each row of the packed mask has one bit per node, padded with zeros."""
    n = len(network.nodes)
    padding = (1 << (-n % 8)) - 1
    bits = network._undecided
    return bits.shape[1] == (n + 7) // 8 and not (bits[:, -1] & padding).any()


def _suspects_are_nodes(network: Any) -> bool:
    return bool((network._suspects < len(network.nodes)).all())


NETWORK = Schema(
    "Network",
    {
        "nodes": Field(Items(Label(), "nodes", distinct=True)),
        "directed": Field(Flag()),
        "converged": Field(Flag()),
        "intercepts": Field(Array("nodes", finite=False)),
        "coupling": Field(Optional(Number())),
        "weights": Field(Sparse("csr", "nodes", "nodes"), attribute="_weights"),
        "undecided": Field(Array("nodes", "bytes", dtype=np.uint8), attribute="_undecided"),
        "suspects": Field(Array("suspects", dtype=np.intp, low=0), attribute="_suspects"),
        "method": Field(Text(), attribute="_method"),
        "dynamics": Field(Text(), attribute="_dynamics"),
        "rounds": Field(Count(), attribute="_rounds"),
        "cautions": Field(Items(Text()), attribute="_cautions"),
        "lam": Field(Optional(Number(low=0, finite=False))),
        "alpha": Field(Optional(Number(0, 1))),
        "gap": Field(Optional(Number(finite=False))),
        "noise": Field(Optional(Array("nodes", low=0, finite=False))),
        "density": Field(Optional(Number(0, 1))),
    },
    rules={
        "there must be a node": lambda network: len(network.nodes) > 0,
        "undecided must have one bit per pair": _has_a_bit_per_pair,
        "the suspects must be nodes": _suspects_are_nodes,
    },
)
