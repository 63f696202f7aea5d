"""What the kinds of dynamics share whose observations are the steps of a trajectory."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from slasso._input.runs import Trajectory
from slasso.dynamics._base import Dynamics
from slasso.dynamics._bases import Separable
from slasso.dynamics._specification import Specification
from slasso.dynamics._steps import Steps
from slasso.dynamics._terms import Factored


class Stepwise(Dynamics):
    """Recordings with one observation for each step from a row to the next."""

    _trajectory: Trajectory

    def _follow(self, trajectory: Trajectory) -> None:
        """Keep the trajectory, and show its rows under the name of the state."""
        vars(self).update(self._attributes(trajectory))

    def _attributes(self, trajectory: Trajectory) -> dict[str, Any]:
        rows = {self._state_name: trajectory.values}
        clock = {
            "times": trajectory.times,
            "dt": trajectory.dt,
            "_round_labels": trajectory.starts.tolist(),
        }
        return rows | clock | {"_trajectory": trajectory}

    def _shortened(self, rounds: int) -> dict[str, Any]:
        return super()._shortened(rounds) | self._attributes(self._trajectory.head(rounds))

    def _as_map(self, basis: Separable, law: ArrayLike | None) -> Specification:
        """The response follows from the states at the start of the step."""
        states = self._trajectory.values[self._trajectory.starts].T
        return self._with_terms(Factored.at(basis, states, self.intercept), law)

    def _as_flow(self, basis: Separable, law: ArrayLike | None, steps: Steps) -> Specification:
        """The response is the mean velocity over the step."""
        specification = self._with_terms(Factored.at(basis, steps.start, self.intercept), law)
        return replace(specification, response=steps.velocity, doubt=steps.doubt, steps=steps)
