"""The one plot style, and the convergence plot of a result. Imports matplotlib."""

from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLORS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"]
STYLE: Any = {
    "axes.grid": True,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLORS),
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "figure.dpi": 110,
    "figure.figsize": (6.4, 3.4),
    "font.size": 9.5,
    "grid.alpha": 0.25,
    "legend.frameon": False,
}


def plot_history(points: list[tuple[int, float]], method: str, objective: Any, ax: Any) -> Any:
    """Draw the method's own objective values, and the certificate's interval."""
    with mpl.rc_context(STYLE):
        ax = plt.subplots()[1] if ax is None else ax
        ax.plot(*zip(*points, strict=True), marker=".", label=f"{method}, own estimate")
        if objective and abs(objective[0]) + abs(objective[1]) < float("inf"):
            ax.axhspan(*objective, color=COLORS[1], alpha=0.4, label="true objective at the answer")
        ax.set(xlabel="iteration", ylabel="objective")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.legend()
    return ax
