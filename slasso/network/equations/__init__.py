"""Stage 1: from a model of the recordings to each node's equations."""

from slasso.network.equations.evaluation import Evaluation, evaluate
from slasso.network.equations.model import Links, Model, plain_model
from slasso.network.equations.pool import Cores, Pool
from slasso.network.equations.system import Equations

__all__ = ["Cores", "Equations", "Evaluation", "Links", "Model", "Pool", "evaluate", "plain_model"]
