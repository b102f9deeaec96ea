"""Which cuts enter a pool, and which leave it."""

import numpy as np

from stochlit.core.checks import Array, Indices, Mask
from stochlit.linear.cuts.pool import CutPool, split_by
from stochlit.multistage.model.trials import Trials

GAIN = 1e-10  # of a cut's value: less is not worth a cut
FEW = 8  # new cuts of a regime that are not compared with each other
MOST_NEW = 400  # of a regime, in one pass
FEWEST_PRUNED = 40


def _thinned(trials: Trials, values: Array, slopes: Array, floors: Array, least: Array) -> Indices:
    """The cuts that gain most, one after another, over the `floors` and those taken before."""
    groups = split_by(trials.regimes) if len(trials) > FEW else []
    if len(groups) in (0, len(trials)):
        return np.arange(len(trials))
    taken: list[int] = []
    for mine in groups:
        states, heights = trials.states[mine], floors[mine].clip(min=-1e300)
        for _ in range(min(len(mine), MOST_NEW)):
            gains = values[mine] - heights - least[mine]
            if gains.max() <= 0:
                break
            taken.append(k := int(mine[np.argmax(gains * trials.weights[mine].clip(1e-30, 1))]))
            heights = np.maximum(heights, values[k] + (states - trials.states[k]) @ slopes[k])
    return np.array(taken, np.intp)


def with_cuts(
    pool: CutPool, trials: Trials, values: Array, slopes: Array, optimality: bool
) -> tuple[CutPool, Trials]:
    """The pool with those cuts that gain on it, and their trials.

    Each is ``values[i] + slopes[i] @ (x - state)``, which is at most θ, or else at most zero.
    """
    products = slopes * trials.states
    least = GAIN * (abs(values) + abs(products).sum(axis=1) / 1e4)
    floors = pool.heights(trials.regimes, trials.states) if optimality else 0 * values
    good = np.flatnonzero(np.isfinite(values))
    good = good[values[good] > floors[good] + least[good]]
    good = good[_thinned(trials[good], values[good], slopes[good], floors[good], least[good])]
    normals = np.column_stack([-slopes[good], np.full(len(good), float(optimality))])
    levels = values[good] - products[good].sum(axis=1)
    if not optimality:  # a cut that is there already has been missed by rounding alone
        new = np.array(
            [
                not _has(pool, *cut)
                for cut in zip(trials.regimes[good], normals, levels, strict=True)
            ],
            bool,
        )
        good, normals, levels = good[new], normals[new], levels[new]
    return pool.extended(trials.regimes[good], normals, levels) if good.size else pool, trials[good]


def _has(pool: CutPool, group: int, normal: Array, level: float) -> bool:
    normals, levels = pool.of(group)
    alike = (abs(normals - normal) <= 1e-12 * abs(normal)).all(axis=1)
    return bool((levels[alike] >= level - 1e-12 * abs(level)).any())


def dominated(pool: CutPool, visited: Trials) -> Mask:
    """The optimality cuts that are the highest at no visited state of their regime."""
    dropped = np.zeros(len(pool), bool)
    for mine in split_by(visited.regimes):
        start, end = pool.starts[(group := int(visited.regimes[mine[0]])) : group + 2]
        if end - start >= FEWEST_PRUNED:
            dropped[start:end] = ~pool.highest(group, visited.states[mine])
    return dropped
