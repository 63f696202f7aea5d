"""All that a kind of dynamics tells the estimators."""

from dataclasses import dataclass

from slasso._types import Bools, Floats
from slasso.dynamics._encoding import Encoding
from slasso.dynamics._steps import Steps
from slasso.dynamics._terms import Terms


@dataclass(frozen=True, eq=False)
class Specification:
    """``response[i, t] = own · γ_i + gain_i Σ_j A[i, j] pair · law + noise``."""

    #: For a flow, they are taken at the start of each step.
    terms: Terms
    #: N by L. It is NaN only where the node's own record is lacking.
    response: Floats
    #: None if it is to be learned.
    law: Floats | None
    family: str = "gaussian"
    #: Whether `law` is only a default, which the data may overrule.
    guessed: bool = False
    #: Whether the gain is one over the node's degree.
    average: bool = False
    #: Whether the own terms are known to have the same coefficients at every node.
    alike: bool = False
    #: N by L: how unsure each state is, from 0 if recorded to 1 if unknown. None if all are 0.
    doubt: Floats | None = None
    #: Only a flow has them.
    steps: Steps | None = None
    #: Whether links vary around a law that is given. They always may around a learned one.
    uneven: bool = False
    #: Whether nodes may have neighbours that are not recorded.
    unrecorded: bool = False
    #: Whether links may differ in sign, and absent ones leak, as in ordinary series.
    unlike: bool = False
    #: Whether the response is among the other nodes' terms, so that a pair's two ends agree.
    simultaneous: bool = False
    #: By node, if the states were standardised: state = centre + scale · standard state.
    centre: Floats | None = None
    scale: Floats | None = None
    #: By node: the variance that rounding alone gives the response, as it does to counts.
    rounding: Floats | float = 0.0
    #: How the terms of series were made.
    encoding: Encoding | None = None
    #: The cells, N by rows, and the nodes that were left out as wild, or as never changing.
    wild: Bools | None = None
    dead: Bools | None = None
