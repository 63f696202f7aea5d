"""Small things that all plots share."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#999999"
MAX_LABELS = 40


def axes(ax: "Axes | None") -> "Axes":
    """Return `ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def plain(name: Any) -> str:
    """A name as Matplotlib must be given it to show it as it is."""
    return str(name).replace("$", r"\$")


def guides(ax: "Axes") -> None:
    """Draw the lines at 0 and 1."""
    for level in (0, 1):
        ax.axhline(level, color=GREY, linewidth=0.8, linestyle="--", zorder=0)
