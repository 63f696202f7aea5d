"""The regression results' plots."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from slasso._output.plotting import BLUE, GREY, MAX_LABELS, ORANGE, RED, axes, guides, plain
from slasso._types import Floats
from slasso.regression.choosing import Choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_LEGEND = 10  # the length of Matplotlib's colour cycle
_LOG_RANGE = 20  # errors that span more than this factor get a logarithmic scale


@dataclass(frozen=True)
class Curves:
    """What is drawn of a cross-validation."""

    alphas: Floats
    lambdas: Floats
    mean: Floats
    se: Floats
    choice: Choice
    title: str
    is_error: bool  # whether less is better

    @property
    def best(self) -> float:
        return self.lambdas[self.choice.row, self.choice.best]

    @property
    def one_se(self) -> float:
        return self.lambdas[self.choice.row, self.choice.one_se]


def coefficients(coef: Floats, names: Sequence[Hashable], ax: "Axes | None") -> "Axes":
    ax, positions = axes(ax), np.arange(len(coef))
    guides(ax)
    ax.vlines(positions[coef != 0], 0, coef[coef != 0], color=GREY, linewidth=0.6)
    places = {"at 0": coef == 0, "at 1": coef == 1, "elsewhere": (coef != 0) & (coef != 1)}
    for (label, here), colour in zip(places.items(), (GREY, BLUE, ORANGE), strict=True):
        ax.plot(positions[here], coef[here], "o", ms=4, color=colour, label=f"{here.sum()} {label}")
    if len(coef) <= MAX_LABELS:
        ax.set_xticks(positions, [plain(name) for name in names], rotation=90)
    ax.set(xlabel="column", ylabel="coefficient")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax


def path(
    lambdas: Floats, coef: Floats, names: Sequence[Hashable], alpha: float, ax: "Axes | None"
) -> "Axes":
    ax = axes(ax)
    guides(ax)
    moving = np.flatnonzero(coef.any(axis=0))
    lines = ax.plot(lambdas, coef[:, moving], linewidth=1, marker="o" if len(lambdas) == 1 else "")
    if 0 < len(moving) <= _MAX_LEGEND:
        labels = [plain(names[j]) for j in moving.tolist()]
        # A legend drops labels that start with an underscore, unless they are set afterwards.
        legend = ax.legend(lines, ["-"] * len(lines), loc="center left", bbox_to_anchor=(1, 0.5))
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
    _lambda_axis(ax, lambdas)
    ax.set(ylabel="coefficient", title=f"α = {alpha:g}")
    return ax


def cv_curves(cv: Curves, ax: "Axes | None") -> "Axes":
    ax = axes(ax)
    for alpha, lambdas, mean, se in zip(cv.alphas, cv.lambdas, cv.mean, cv.se, strict=True):
        label = f"α = {alpha:g}"
        if alpha == cv.alphas[cv.choice.row]:
            ax.errorbar(lambdas, mean, se, fmt=".-k", ms=4, ecolor=GREY, lw=0.8, label=label)
        else:
            ax.plot(lambdas, mean, linewidth=1, label=label)
    ax.axvline(cv.best, color=RED, linestyle="--", linewidth=1, label="best")
    ax.axvline(cv.one_se, color=RED, linestyle=":", linewidth=1, label="one SE")
    _lambda_axis(ax, cv.lambdas)
    if cv.is_error:
        _zoom_on_low_errors(ax, cv)
    ax.set_ylabel(f"held-out {cv.title}")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


def _zoom_on_low_errors(ax: "Axes", cv: Curves) -> None:
    """An α on the wrong side of ½ starts with errors that would flatten every other curve."""
    low = cv.mean.min()
    high = 1.2 * max(np.median(cv.mean[:, 0]), (cv.mean + cv.se).min())
    if high > _LOG_RANGE * low > 0:
        ax.set(yscale="log", ylim=(low / 2, high))
    elif cv.mean.max() > high > 0:
        ax.set_ylim((cv.mean - cv.se).min() - 0.03 * high, high)


def cv_heatmap(cv: Curves, ax: "Axes | None") -> "Axes":
    from matplotlib.colors import LogNorm, Normalize

    ax, order = axes(ax), np.argsort(cv.alphas)
    # The few hopeless cells would otherwise use up the colour range.
    low, high = np.quantile(cv.mean, [0, 0.75] if cv.is_error else [0.25, 1])
    norm = (LogNorm if high > _LOG_RANGE * low > 0 else Normalize)(low, max(high, 1.001 * low))
    for row, a in enumerate(order):
        lambdas = cv.lambdas[a]
        inner = np.sqrt(lambdas[1:]) * np.sqrt(lambdas[:-1])
        edges = np.concatenate([[1.05 * lambdas[0]], inner, [lambdas[-1] / 1.05]])
        mesh = ax.pcolormesh(edges, [row - 0.5, row + 0.5], cv.mean[[a]], norm=norm)
    row = int(np.searchsorted(cv.alphas[order], cv.alphas[cv.choice.row]))
    ax.plot(cv.best, row, "*", color="white", ms=13, mec="black", label="best")
    ax.plot(cv.one_se, row, "o", color="white", ms=6, mec="black", label="one SE")
    ax.set_yticks(range(len(order)), [f"{alpha:g}" for alpha in cv.alphas[order]])
    _lambda_axis(ax, cv.lambdas)
    if cv.lambdas.max() > 0:
        ax.set_xlim(cv.lambdas.min() / 1.5, cv.lambdas.max() * 1.5)
    ax.set_ylabel("α")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    ax.figure.colorbar(
        mesh, ax=ax, label=f"held-out {cv.title}", extend="max" if cv.is_error else "min"
    )
    return ax


def _lambda_axis(ax: "Axes", lambdas: Floats) -> None:
    if lambdas.min() > 0:
        ax.set_xscale("log")
    elif lambdas.max() > 0:
        ax.set_xscale("symlog", linthresh=lambdas[lambdas > 0].min())
    ax.set_xlabel("λ")
