"""Small SMPS files with many periods, and their optima by a route that shares no code."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import stochlit as sl

# Buy stock at 1 today, at 2 tomorrow or at 5 in the end. Two demands must be met.
CORE = """NAME STOCK
ROWS
 N COST
 L ROOM
 G NEED2
 G NEED3
COLUMNS
 BUY1 COST 1 ROOM 1
 BUY1 NEED2 1 NEED3 1
 BUY2 COST 2 NEED2 1
 BUY2 NEED3 1
 BUY3 COST 5 NEED3 1
RHS
 RHS ROOM 2 NEED2 3
 RHS NEED3 6
ENDATA
"""
TIME = "TIME STOCK\nPERIODS\n BUY1 ROOM T1\n BUY2 NEED2 T2\n BUY3 NEED3 T3\nENDATA\n"


def save(folder, *lines, cor=CORE, tim=TIME):
    """Write the stock problem with these lines in its stoch file."""
    texts = {"cor": cor, "tim": tim, "sto": "\n".join(["STOCH STOCK", *lines, "ENDATA\n"])}
    for kind, text in texts.items():
        (folder / f"stock.{kind}").write_text(text)
    return folder


def late_demand(period):
    """A last demand of 4 or 8. It costs 12 if that is known in T3, and 8.4 if it is in T2."""
    return "INDEP DISCRETE", f" RHS NEED3 4 {period} 0.7", f" RHS NEED3 8 {period} 0.3"


def optimum(problem):
    result = sl.solve(problem, "extensive", samples="all", rtol=1e-9)
    assert result.success, result.message
    return result.fun


def scenario_optimum(stages, integer, scenarios, maximize=False):
    """Each scenario has a probability, what each stage knows, and c, A, row limits and bounds."""
    numbers = {}
    for _, knows, *_ in scenarios:
        for j, t in enumerate(stages):
            numbers.setdefault((j, knows[t]), len(numbers))
    costs, whole = np.zeros(len(numbers)), np.zeros(len(numbers))
    low, high, rows = np.full(len(numbers), -np.inf), np.full(len(numbers), np.inf), []
    for probability, knows, c, A, limits, bounds in scenarios:
        own = [numbers[j, knows[t]] for j, t in enumerate(stages)]
        costs[own] += probability * c
        whole[own] = integer
        low[own], high[own] = np.maximum(low[own], bounds[0]), np.minimum(high[own], bounds[1])
        wide = np.zeros((len(A), len(numbers)))
        wide[:, own] = A
        rows.append(LinearConstraint(wide, *limits))
    sign, options = -1 if maximize else 1, {"mip_rel_gap": 0}
    found = milp(
        sign * costs, constraints=rows, integrality=whole, bounds=Bounds(low, high), options=options
    )
    assert found.success, found.message
    return sign * found.fun


@dataclass
class Outcome:
    probability: float
    knows: list  # by stage
    values: dict = field(default_factory=dict)


class RandomFiles:
    """A stage has a row, two columns and two dear slacks. Rows reach back to any stage.

    A key is the words that start a stoch line, such as ("RHS", "R1") or ("UP BND", "C4").
    """

    def __init__(self, seed, periods, sections, integer=False, maximize=False, explicit=False):
        self.rng = rng = np.random.default_rng(seed)
        self.periods, self.maximize, self.explicit = periods, maximize, explicit
        self.stages, self.sign = np.repeat(range(periods), 4), -1 if maximize else 1
        self.integer = (np.arange(4 * periods) % 4 == 0) & integer
        self.kinds, self.ranges = rng.choice(list("ELG"), periods), rng.integers(0, 3, periods)
        self.core, self.due = {("RHS", "OBJ"): 7.0}, {}
        for j, t in enumerate(self.stages):
            if j % 4 > 1:
                self.core[f"C{j}", "OBJ"], self.core[f"C{j}", f"R{t}"] = 9 * self.sign, (-1) ** j
                continue
            self.add((f"C{j}", "OBJ"), rng.integers(-3, 4), max(t, 1))
            self.add(("UP BND", f"C{j}"), rng.integers(1, 5), max(t, 1))
            for i in range(t, periods):
                self.add((f"C{j}", f"R{i}"), rng.integers(-2, 3) * rng.integers(2), i)
            self.add(("RHS", f"R{t}"), rng.integers(-3, 6), t)
        self.free = [key for key, t in self.due.items() if t]
        rng.shuffle(self.free)
        self.lines = []
        self.groups = [getattr(self, section)(k) for k, section in enumerate(sections)]

    def add(self, key, value, due):
        self.core[key], self.due[key] = float(value), due

    def header(self, section, count):
        self.mode = self.rng.choice(["REPLACE", "ADD", "MULTIPLY"])
        self.lines.append(f"{section} DISCRETE {self.mode}")
        return [self.free.pop() for _ in range(count)]

    def state(self, key, outcome, end=""):
        number, base = float(self.rng.integers(1, 5)), self.core[key]
        modes = {"REPLACE": number, "ADD": base + number, "MULTIPLY": base * number}
        outcome.values[key] = modes[self.mode]
        self.lines.append(f" {' '.join(key)} {number} {end}")

    def outcomes(self, keys):
        start = self.rng.integers(1, min(self.due[key] for key in keys) + 1)
        knows = [[k * (t >= start) for t in range(self.periods)] for k in range(2)]
        return f"P{start}", [Outcome(0.25, knows[0]), Outcome(0.75, knows[1])]

    def indep(self, _):
        period, outcomes = self.outcomes(keys := self.header("INDEP", 1))
        for outcome in outcomes:
            self.state(keys[0], outcome, f"{period} {outcome.probability}")
        return outcomes

    def block(self, number):
        period, outcomes = self.outcomes(keys := self.header("BLOCKS", 3))
        for k, outcome in enumerate(outcomes):
            self.lines.append(f" BL B{number} {period} {outcome.probability}")
            outcome.values |= outcomes[0].values
            for key in keys[k:]:
                self.state(key, outcome)
        return outcomes

    def tree(self, _):
        keys, rng = self.header("SCENARIOS", 8), self.rng
        weights = np.r_[rng.integers(0, 4, rng.integers(1, 6)), 1]
        known = {"ROOT": Outcome(0, ["ROOT"] * self.periods)}
        for s, probability in enumerate(weights / weights.sum()):
            parent, start = rng.choice(list(known)), rng.integers(1, self.periods)
            knows = known[parent].knows[:start] + [s] * (self.periods - start)
            known[f"S{s}"] = outcome = Outcome(probability, knows, dict(known[parent].values))
            self.lines.append(f" SC S{s} {parent} {probability} P{start}")
            for key in keys:
                if self.due[key] >= start and rng.random() < 0.7:
                    self.state(key, outcome)
        return [outcome for outcome in known.values() if outcome.probability]

    def save(self, folder):
        rows, periods = [f" {kind} R{t}" for t, kind in enumerate(self.kinds)], range(self.periods)
        core = ["NAME", f"OBJSENSE {'MAX' if self.maximize else 'MIN'}", "ROWS", " N OBJ", *rows]
        items = [(*key, value) for key, value in self.core.items() if value]
        core += ["COLUMNS"]
        for j in range(len(self.stages)):
            core += [f" C{j} OBJ {self.core[f'C{j}', 'OBJ']}"]
            core += [f" {a} {b} {v}" for a, b, v in items if a == f"C{j}" and b != "OBJ"]
        core += ["RHS", *(f" {a} {b} {v}" for a, b, v in items if a == "RHS")]
        core += ["RANGES", *(f" RNG R{t} {r}" for t, r in enumerate(self.ranges) if r), "BOUNDS"]
        for _, name, value in (item for item in items if item[0] == "UP BND"):
            core += [f" {'UI' if self.integer[int(name[1:])] else 'UP'} BND {name} {value}"]
        time = [f" C{4 * t} R{t} P{t}" for t in periods]
        if self.explicit:
            time = [*(f" P{t}" for t in periods), "ROWS", *(f" R{t} P{t}" for t in periods)]
            time += ["COLUMNS", *(f" C{j} P{t}" for j, t in enumerate(self.stages))]
        core, time = ("\n".join([*lines, "ENDATA"]) for lines in (core, ["TIME", "PERIODS", *time]))
        return save(folder, *self.lines, cor=core, tim=time)

    def scenario(self, outcomes):
        data = self.core | {key: v for outcome in outcomes for key, v in outcome.values.items()}
        names, rows = [f"C{j}" for j in range(len(self.stages))], range(self.periods)
        A = np.array([[data.get((name, f"R{t}"), 0) for name in names] for t in rows])
        b = np.array([data["RHS", f"R{t}"] for t in rows])
        widths = np.where((self.ranges == 0) & (self.kinds != "E"), np.inf, self.ranges)
        below = self.kinds == "L"
        return (
            np.prod([outcome.probability for outcome in outcomes]),
            [tuple(outcome.knows[t] for outcome in outcomes) for t in rows],
            np.array([data[name, "OBJ"] for name in names]),
            A,
            (np.where(below, b - widths, b), np.where(below, b, b + widths)),
            (0, [data.get(("UP BND", name), np.inf) for name in names]),
        )

    def optimum(self):
        scenarios = list(map(self.scenario, itertools.product(*self.groups)))
        best = scenario_optimum(self.stages, self.integer, scenarios, self.maximize)
        return best - self.core["RHS", "OBJ"]
