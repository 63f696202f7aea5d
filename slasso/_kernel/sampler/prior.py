"""The spike-and-slab prior.

A coefficient is 0, or Normal(scale × level, (spread × scale)²) for one of the non-zero levels.
What is not given has a prior of its own:

- The shares of the non-zero levels, or of the responses, are uniform (Dirichlet).
- The share of an effect's square that is due to the spread, spread² / (1 + spread²), is uniform.
- The effects' size, scale √(1 + spread²), has the density s² / (1 + s²)² once divided by its
  typical value. That vanishes at 0, as the non-local priors of Johnson and Rossell do, for an
  effect of no size is no effect.
- The number k of non-zero coefficients is uniform if the scale is given. If it is not, a great
  many tiny effects could pass for noise, so k has the probability 1 / (k + 1), which is about
  uniform in its logarithm, as in Guan and Stephens.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, logit

from slasso._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Prior:
    """A column's *options* are 0, for zero, and then each response with each non-zero level."""

    #: The non-zero levels.
    levels: Floats
    #: None stands for "learned", here and in the next two.
    scale: float | None
    spread: float | None
    #: Responses by columns: the probability of a non-zero coefficient.
    density: Floats | None
    #: The size of scale at which one typical column would matter much.
    typical_scale: float
    columns: int
    responses: int
    #: Whether each column acts on exactly one response.
    exclusive: bool

    @cached_property
    def level(self) -> Floats:
        """Each option's level."""
        return np.append(0.0, np.tile(self.levels, self.responses))

    @cached_property
    def response(self) -> Ints:
        """Each option's response."""
        return np.append(0, np.arange(self.responses).repeat(len(self.levels))).astype(np.intp)

    @cached_property
    def log_odds(self) -> Floats:
        """Responses by columns: what a non-zero coefficient adds to the log prior by itself."""
        if self.density is None:
            return np.zeros((self.responses, self.columns))
        return np.log(self.density) if self.exclusive else logit(self.density)

    @cached_property
    def log_share(self) -> Floats:
        """What it adds when so many others have its option, as in Pólya's urn."""
        others = np.arange(self.columns + 1.0)
        return np.zeros_like(others) if self._shares_are_given else np.log1p(others)

    @cached_property
    def log_size(self) -> Floats:
        """The rest of a state's log prior, by its number of non-zero coefficients."""
        k, p = np.arange(self.columns + 1.0), self.columns
        urn = -gammaln(k + len(self.level) - 1)
        if self.density is not None:
            return urn
        subsets = -gammaln(k + 1) - gammaln(p - k + 1)
        return urn - subsets - (np.log1p(k) if self.scale is None else 0.0)

    def by_response(self, option: Ints, value: Floats) -> Floats:
        """Each row of values as responses by columns, with 0 where a column acts on another."""
        acts = self.response[option][..., None, :] == np.arange(self.responses)[:, None]
        return acts * value[..., None, :]

    def log_probability(self, option: Ints) -> Floats:
        """Of each row of options, up to a constant."""
        urn = np.append(0, self.log_share.cumsum())
        shares = sum(urn[(option == o).sum(axis=-1)] for o in range(1, len(self.level)))
        own = self.log_odds[self.response[option], np.arange(self.columns)] * (option > 0)
        return self.log_size[(option > 0).sum(axis=-1)] + shares + own.sum(axis=-1)

    @property
    def _shares_are_given(self) -> bool:
        return self.exclusive and self.density is not None
