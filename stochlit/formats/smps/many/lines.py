"""A `MultistageProblem` as the contents of the three files."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stochlit.core.checks import Array, Indices, Sparse, as_choice, as_count
from stochlit.core.errors import InputError
from stochlit.core.random_data.reading import leaves
from stochlit.core.random_data.vectors import AffineImage, Independent, RandomVector, Scenarios
from stochlit.core.sampling import Seed
from stochlit.formats.smps import stoch_file
from stochlit.formats.smps.core_lines import Model, Place, data_line, period_name
from stochlit.formats.smps.many.model import model_of, places_of, writable
from stochlit.formats.smps.records import INFINITE
from stochlit.formats.smps.stoch_lines import (
    SHORTEST,
    TREE,
    Contents,
    Lines,
    check_size,
    continuous,
    finite,
    targets_of,
    uniform_ends,
)
from stochlit.multistage.model.branches import Branches, draw_tree, most_outcomes, node_counts
from stochlit.multistage.model.period import Period
from stochlit.multistage.problem import MultistageProblem

Part = tuple[Indices, RandomVector, Any]  # some entries, their law, and its ends if it is uniform

_LONGEST_SC = 60
_LISTING = "listing the stages' outcomes, in place of a few `samples`,"


def _factors(period: Period) -> Array:
    """What turns each entry into the file's: costs are discounted."""
    return np.array([period.worth if entry[0] == "c" else 1.0 for entry in period.entries])


def _ends(laws: Sequence[RandomVector], matrix: Sparse, offset: Array) -> Any:
    """The entries' ends, if each is a multiple of a uniform number of its own."""
    ends = [uniform_ends(law) for law in laws]
    if any(own is None for own in ends) or not matrix.nnz == len(offset) == len({*matrix.indices}):
        return None
    return np.sort(offset[:, None] + matrix @ np.vstack(ends), axis=1)


def _parts(period: Period) -> Iterator[Part]:
    """The independent parts of the entries, for a stage with one regime."""
    noise, factors = period.noises[period.kinds[0]], _factors(period)
    laws, offsets = leaves(noise.law), factors * period.offsets[0]
    matrix = sparse.csr_array(sparse.diags_array(factors) @ noise.matrix)
    matrix.eliminate_zeros()
    owners = np.repeat(np.arange(len(laws)), [law.size for law in laws])
    (rows, columns), size = matrix.nonzero(), len(factors) + len(laws)
    links = (np.ones(len(rows)), (rows, len(factors) + owners[columns]))
    labels = connected_components(sparse.csr_array(links, (size, size)), directed=False)[1]
    for label in np.unique(labels[: len(factors)]):
        entries = np.flatnonzero(labels[: len(factors)] == label)
        mine = np.flatnonzero(labels[len(factors) :] == label)
        own, moves = [laws[k] for k in mine], matrix[entries][:, np.isin(owners, mine)]
        law = AffineImage(Independent(own), moves, offsets[entries])
        yield entries, law, _ends(own, moves, offsets[entries]) if own else None


def _independent(model: Model, periods: Sequence[Period], drawn: list[Branches] | None) -> Contents:
    lines, means, blocks, values = list[tuple[str, str]](), dict[Place, float](), 0, 0
    for t, period in enumerate(periods):
        if not (places := places_of(model, t, period)):
            continue
        parts: list[Part] = []
        if drawn and not drawn[t].listed:
            table = Scenarios(drawn[t].values * _factors(period), drawn[t].chances.toarray()[0])
            parts.append((np.arange(len(places)), table, None))
        for entries, law, ends in parts or _parts(period):
            own = [places[k] for k in entries]
            if (targets := targets_of(model, own)) and law.count is None:
                lines += continuous(law, ends, targets, t)
            elif targets and law.count != 1:
                values += (law.count or 0) * law.size
                check_size(SHORTEST * values, _LISTING)
                lines += finite(law, targets, f"B{(blocks := blocks + 1)}", t)
            mean = law.mean()  # which is unknown only for entries that have no effect
            means |= zip(own, np.zeros(law.size) if mean is None else mean, strict=True)
    check_size(sum(len(line) + 1 for _, line in lines), _LISTING)
    return model, means, lines


def _varying(table: Array) -> Indices:
    return np.flatnonzero((table != table[0]).any(axis=0))


def _outcome_lines(model: Model, t: int, period: Period, branches: Branches) -> list[list[str]]:
    """For each of a stage's outcomes, the lines that state it."""
    targets, found = targets_of(model, places_of(model, t, period)).items(), []
    bounds = {"LO": period.low, "UP": period.high}
    changing = [(code, j) for code, table in bounds.items() for j in _varying(table)]
    for regime, values in zip(branches.regimes, branches.values * _factors(period), strict=True):
        found.append([data_line(name, row, values[k] + shift) for k, (name, row, shift) in targets])
        for code, j in changing:
            limit, name = bounds[code][regime, j], model.columns[model.starts[t][1] + j]
            word = limit if abs(limit) < INFINITE else "1e30" if limit > 0 else "-1e30"
            found[-1].append(data_line("BND", name, word, code=code))
    return found


def _as_tree(count: float) -> str:
    return f"regimes are written as a tree, and one of {count:.3g} scenarios"


def _check_tree(periods: Sequence[Period], size: int | str) -> None:
    if isinstance(size, str) and most_outcomes(periods) == np.inf:
        raise InputError(
            "write_smps writes regimes as a tree of scenarios, and a regime's distribution is not "
            "finite; give samples=N to write N draws for each instead"
        )
    counts = node_counts(periods, size)
    widths = [len(p.entries) + len(_varying(p.low)) + len(_varying(p.high)) for p in periods]
    cause = _as_tree(counts[-1])
    check_size(SHORTEST * (float(np.dot(counts, widths)) + 2 * counts[-1]), cause)
    if counts[-1] * sum(widths) > stoch_file.MOST_TABULATED:
        limit = f"the limit of {stoch_file.MOST_TABULATED:,} numbers"
        raise InputError(f"{cause} with {sum(widths):,} random entries exceeds {limit}")


def _scenarios(paths: Indices, chances: Array, texts: list[list[list[str]]]) -> Lines:
    """`paths` has each scenario's outcomes, with those that start alike next to each other."""
    firsts = [0] * paths.shape[1]  # the first scenario through each of the last one's nodes
    for s, (path, chance) in enumerate(zip(paths, chances, strict=True)):
        start = int(np.argmax(path != paths[s - 1])) if s else 0
        parent = f"S{firsts[start - 1] + 1}" if s else "ROOT"
        yield TREE, data_line(f"S{s + 1}", parent, chance, period_name(start), code="SC")
        for t in range(start, len(path)):
            firsts[t] = s
            yield from ((TREE, line) for line in texts[t][path[t]])


def _tree(model: Model, periods: Sequence[Period], drawn: list[Branches]) -> Contents:
    paths, regimes, chances = np.empty((1, 0), np.intp), np.zeros(1, np.intp), np.ones(1)
    means, texts, characters = dict[Place, float](), [], 0
    for t, (period, branches) in enumerate(zip(periods, drawn, strict=True)):
        parents, outcomes, steps = branches.children(regimes)
        paths, regimes = np.c_[paths[parents], outcomes], branches.regimes[outcomes]
        chances = chances[parents] * steps
        mean = np.bincount(outcomes, chances, len(branches.values)) @ branches.values
        means |= zip(places_of(model, t, period), mean * _factors(period), strict=True)
        texts.append(_outcome_lines(model, t, period, branches))
        characters += np.array([sum(map(len, own)) + len(own) for own in texts[t]])[outcomes].sum()
    check_size(characters + _LONGEST_SC * len(paths), _as_tree(len(paths)))
    return model, means, _scenarios(paths, chances, texts)


def many_stage_contents(
    problem: MultistageProblem, samples: int | str | None, rng: Seed
) -> Contents:
    periods = writable(problem)
    if len(periods) < 2:
        raise InputError("SMPS files need at least two stages, and the problem has one")
    size: int | str = "all"
    if isinstance(samples, str):
        as_choice("samples, unless a count,", samples, ["all"])
        if most_outcomes(periods) == np.inf:
            raise InputError("samples='all' needs finite distributions; give a number of draws")
    elif samples is not None:
        size = as_count("samples", samples, 1)
    model = model_of(problem, periods)
    if any(len(period.kinds) > 1 for period in periods):
        _check_tree(periods, size)
        return _tree(model, periods, draw_tree(periods, size, rng))
    if isinstance(size, str):
        return _independent(model, periods, None)
    values = sum(min(p.noises[0].law.count or size, size) * len(p.entries) for p in periods)
    check_size(SHORTEST * values, f"samples={size}")
    return _independent(model, periods, draw_tree(periods, size, rng))
