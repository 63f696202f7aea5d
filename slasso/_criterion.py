"""The one criterion by which models are compared: the gain in log marginal likelihood."""

# A richer model must gain this much. Chance gives one needless parameter as much once in a million
# times: it is half that quantile of chi-squared with one degree of freedom.
_LEAST_GAIN = 11.96
# Some components have a parameter for each node or observation, or are judged on residuals that
# were fitted under another model. Their bias grows with the data, so they must also gain this much
# per observation. A smaller gain would change no observation's weight noticeably.
_LEAST_GAIN_PER_OBSERVATION = 0.04


def is_clear(gain: float, n_observations: int = 0) -> bool:
    """Whether a `gain` in log marginal likelihood is enough to prefer the richer model.

    Pass `n_observations` only if the gain has a bias that grows with the data. With 0, the fixed
    threshold alone applies.
    """
    return gain > max(_LEAST_GAIN, _LEAST_GAIN_PER_OBSERVATION * n_observations)
