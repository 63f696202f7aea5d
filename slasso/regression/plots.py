"""The regression results' plots."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from slasso._output.plotting import BLUE, GREY, MAX_LABELS, ORANGE, RED, axes, guides, plain
from slasso._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from slasso.regression.cv_result import CV

_MAX_LEGEND = 10  # the length of Matplotlib's colour cycle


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


def cv_curves(cv: "CV", error: str, ax: "Axes | None") -> "Axes":
    ax = axes(ax)
    for alpha, lambdas, mean, se in zip(cv.alphas, cv.lambdas, cv.mean, cv.se, strict=True):
        label = f"α = {alpha:g}"
        if alpha == cv.best.alpha:
            ax.errorbar(lambdas, mean, se, fmt=".-k", ms=4, ecolor=GREY, lw=0.8, label=label)
        else:
            ax.plot(lambdas, mean, linewidth=1, label=label)
    ax.axvline(cv.best.lam, color=RED, linestyle="--", linewidth=1, label="best")
    ax.axvline(cv.one_se.lam, color=RED, linestyle=":", linewidth=1, label="one SE")
    _lambda_axis(ax, cv.lambdas)
    # An α on the wrong side of ½ starts with errors that would flatten every other curve.
    low, high = cv.mean.min(), 1.2 * max(np.median(cv.mean[:, 0]), (cv.mean + cv.se).min())
    if high > 20 * low > 0:
        ax.set(yscale="log", ylim=(low / 2, high))
    elif cv.mean.max() > high > 0:
        ax.set_ylim((cv.mean - cv.se).min() - 0.03 * high, high)
    ax.set_ylabel(f"held-out {error}")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


def cv_heatmap(cv: "CV", error: str, ax: "Axes | None") -> "Axes":
    from matplotlib.colors import LogNorm, Normalize

    ax, order = axes(ax), np.argsort(cv.alphas)
    # The few hopeless cells would otherwise use up the colour range.
    low, high = cv.mean.min(), np.quantile(cv.mean, 0.75)
    norm = (LogNorm if high > 20 * low > 0 else Normalize)(low, max(high, 1.001 * low))
    for row, a in enumerate(order):
        lambdas = cv.lambdas[a]
        inner = np.sqrt(lambdas[1:]) * np.sqrt(lambdas[:-1])
        edges = np.concatenate([[1.05 * lambdas[0]], inner, [lambdas[-1] / 1.05]])
        mesh = ax.pcolormesh(edges, [row - 0.5, row + 0.5], cv.mean[[a]], norm=norm)
    row = int(np.searchsorted(cv.alphas[order], cv.best.alpha))
    ax.plot(cv.best.lam, row, "*", color="white", ms=13, mec="black", label="best")
    ax.plot(cv.one_se.lam, row, "o", color="white", ms=6, mec="black", label="one SE")
    ax.set_yticks(range(len(order)), [f"{alpha:g}" for alpha in cv.alphas[order]])
    _lambda_axis(ax, cv.lambdas)
    if cv.lambdas.max() > 0:
        ax.set_xlim(cv.lambdas.min() / 1.5, cv.lambdas.max() * 1.5)
    ax.set_ylabel("α")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    ax.figure.colorbar(mesh, ax=ax, label=f"held-out {error}", extend="max")
    return ax


def _lambda_axis(ax: "Axes", lambdas: Floats) -> None:
    if lambdas.min() > 0:
        ax.set_xscale("log")
    elif lambdas.max() > 0:
        ax.set_xscale("symlog", linthresh=lambdas[lambdas > 0].min())
    ax.set_xlabel("λ")
