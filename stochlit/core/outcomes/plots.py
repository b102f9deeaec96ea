"""Pictures of outcomes. Imports matplotlib."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import MaxNLocator

from stochlit.core.checks import Array
from stochlit.core.plotting import COLORS, STYLE

MOST_STEMS = 12  # so few distinct costs get a line each, and no bins


def _plain(label: str) -> str:
    """A label that matplotlib neither typesets nor, for a leading underscore, leaves out."""
    return label.replace("$", r"\$").lstrip("_")


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"


def plot_costs(plans: Sequence[Any], labels: list[str], word: str, level: float, ax: Any) -> Any:
    """A histogram for each `Outcomes`, with lines at its mean and its CVaR."""
    shown = [np.isfinite(plan.costs) & (plan.weights > 0) for plan in plans]
    every = np.concatenate([plan.costs[rows] for plan, rows in zip(plans, shown, strict=True)])
    steps = np.diff(np.unique(every))
    few = len(steps) < MOST_STEMS or steps.sum() <= 1e-9 * abs(every).max()
    width = max(steps.sum() / 40, 1e-9 * abs(every).max(initial=0.0))
    count = int(np.clip(2 * np.sqrt(len(every) / len(plans)), 10, 60))
    with mpl.rc_context(STYLE):
        ax = plt.subplots()[1] if ax is None else ax
        for plan, rows, label, color in zip(plans, shown, labels, COLORS, strict=False):
            costs, weights = plan.costs[rows], plan.weights[rows]
            lost = plan.weights[~plan.feasible & ~rows].sum()
            title = _plain(label) + (f" (infeasible in {lost:.1%})" if lost else "")
            if few:
                order = np.argsort(costs)  # lines that would hide each other become one
                number = np.cumsum(np.diff(costs[order], prepend=costs[order[:1]]) > width)
                masses = np.bincount(number, weights[order])
                values = np.bincount(number, (weights * costs)[order]) / masses
                ax.vlines(values, 0, masses, color=color, lw=6, alpha=0.45, label=title)
            else:
                edges = np.histogram_bin_edges(every, count)
                ax.hist(costs, edges, weights=weights, color=color, alpha=0.45, label=title)
            tail = f"mean of the worst {100 * (1 - level):g}%"
            for name, value, style in (("mean", plan.mean(), "-"), (tail, plan.cvar(level), "--")):
                if np.isfinite(value):
                    text = f"{name}: {_number(value)}"
                    ax.axvline(value, color=color, ls=style, lw=1.4, ymax=0.7, label=text)
        ax.set(xlabel=word, ylabel="share of outcomes", ylim=(0, 1.4 * ax.get_ylim()[1]))
        ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        ax.legend(ncols=len(plans), loc="upper center", fontsize="small")
    return ax


def plot_frontier(
    labels: Sequence[str], means: Array, cvars: Array, word: str, level: float, ax: Any
) -> Any:
    """The plans as points. A line joins those that no other plan beats on both counts."""
    points = np.column_stack([means, cvars])
    losses = -points if word == "profit" else points
    best = [not ((losses <= own).all(axis=1) & (losses < own).any(axis=1)).any() for own in losses]
    together: dict[tuple[str, ...], list[int]] = {}
    for k in np.flatnonzero(np.isfinite(points).all(axis=1)):
        together.setdefault(tuple(f"{value:.6g}" for value in points[k]), []).append(int(k))
    with mpl.rc_context(STYLE):
        ax = plt.subplots()[1] if ax is None else ax
        ax.plot(*points[best][np.argsort(means[best])].T, color=COLORS[0])
        ax.plot(means, cvars, "o", color=COLORS[0])
        for first, *same in together.values():
            text = _plain(labels[first] + (f" … {labels[same[-1]]}" if same else ""))
            ax.annotate(text, points[first], xytext=(6, 4), textcoords="offset points")
        ax.set(xlabel=f"mean {word}", ylabel=f"mean {word} in the worst {100 * (1 - level):g}%")
        ax.margins(0.2)
    return ax


def plot_fan(stages: Sequence[int], table: Array, weights: Array, name: str, ax: Any) -> Any:
    """The median of each column, between bands for the middle half and for nine paths in ten."""
    levels, lines = np.array([0.05, 0.25, 0.5, 0.75, 0.95]), np.full((len(stages), 5), np.nan)
    for line, column in zip(lines, table.T, strict=True):
        if (known := np.isfinite(column) & (weights > 0)).any():
            line[:] = np.quantile(
                column[known], levels, weights=weights[known], method="inverted_cdf"
            )
    least, low, median, high, most = lines.T
    with mpl.rc_context(STYLE):
        ax = plt.subplots()[1] if ax is None else ax
        (line,) = ax.plot(stages, median, marker="." if len(stages) < 30 else "", label="median")
        for ends, alpha, label in (
            ((low, high), 0.35, "50%"),
            ((least, most), 0.15, "90% of paths"),
        ):
            ax.fill_between(stages, *ends, color=line.get_color(), alpha=alpha, lw=0, label=label)
        ax.set(xlabel="stage", ylabel=_plain(name))
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), fontsize="small")
    return ax
