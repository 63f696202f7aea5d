"""The plots of `Probabilities`."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from slasso._input.labels import listing
from slasso._output.plotting import BLUE, GREEN, GREY, ORANGE, RED, axes, plain
from slasso._types import Floats, Ints
from slasso.regression.plots import label_columns
from slasso.regression.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SET_COLOURS = (ORANGE, GREEN, RED, "#CC79A7", "#56B4E9", "black")
_SET_MARKERS = "Ds^v"
_MOST_IN_LEGEND = 12
_NAMES_PER_SET = 3
_WORTH_A_LABEL = 0.1


def stems(
    prob: Floats, sets: Sequence[Ints], problem: Problem, ylabel: str, ax: "Axes | None"
) -> "Axes":
    """Each column's probability. The members of each of `sets` share a colour and a marker."""
    ax, places, names = axes(ax), np.arange(len(prob)), problem.names
    colours = np.where(prob > 0.5, BLUE, GREY).tolist()
    ax.vlines(places, 0, prob, colors=colours, linewidth=1)
    ax.scatter(places, prob, s=16, c=colours, zorder=3)
    marks = []
    for k, members in enumerate(sets):
        colour = _SET_COLOURS[k % len(_SET_COLOURS)]
        marker = _SET_MARKERS[k // len(_SET_COLOURS) % len(_SET_MARKERS)]
        label = f"one of {listing([plain(names[j]) for j in members], _NAMES_PER_SET)}"
        ax.vlines(members, 0, prob[members], colors=colour, linewidth=1)
        marks.append(
            ax.scatter(members, prob[members], 28, colour, marker=marker, zorder=4, label=label)
        )
    if marks:
        place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 2}
        ax.legend(handles=marks[:_MOST_IN_LEGEND], frameon=False, fontsize="small", **place)
    ax.axhline(0.5, color=GREY, linewidth=0.8, linestyle="--", zorder=0)
    ax.set(xlabel="column", ylabel=ylabel, ylim=(-0.04, 1.04))
    label_columns(ax, problem, np.where(prob >= _WORTH_A_LABEL, prob, 0))
    return ax


def grid(
    prob: Floats, responses: Sequence[Hashable], problem: Problem, ax: "Axes | None"
) -> "Axes":
    """The probability of each response, in rows, for each column. Those in doubt are labelled."""
    ax = axes(ax)
    image = ax.imshow(prob, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    ax.set_yticks(range(len(responses)), [plain(name) for name in responses])
    ax.set(xlabel="column", ylabel="response")
    label_columns(ax, problem, 1 / np.nanmax(prob, axis=0, initial=1 / len(prob)))
    ax.figure.colorbar(image, ax=ax, label="probability", location="top", shrink=0.5)
    return ax
