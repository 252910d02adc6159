"""`derive` again, from the manual's rule: pandas joins of the result tables, and errors from differences."""

import operator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cmrcore.running.saved import rerun, saved_analysis

STEP = 1e-6  # standard errors
OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}
COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<=": operator.le, ">=": operator.ge, ">": operator.gt}
FUNCTIONS = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt}
SUMMARIES = {"sum": np.sum, "mean": np.mean, "prod": np.prod, "cumsum": np.cumsum, "cumprod": np.cumprod}
OF_INTERVALS = {"Phi", "S", "f", "r", "F", "Psi", "Lambda", "Gamma", "GammaPrime", "GammaDoublePrime"}
SLOTS = ["stratum", "tostratum", "mixture", "age", "td"]


class Refused(Exception):
    pass


@dataclass
class Table:
    """`value` holds an estimate, and then that estimate after each nudge. `lo` and `hi` are its periods."""

    rows: pd.DataFrame
    groups: list
    times: list
    lone: bool = False
    data: frozenset = None  # None for estimates; else what it is made of, out of "interval" and "other"


def nudged_tables(results, model):
    """Its rows of `real` and `derived`. The nudges are the columns of a root of the covariance."""
    beta = results.beta[results.beta["model"] == model]
    covariance = results.beta_vcov.query("model == @model")["value"].to_numpy().reshape(len(beta), -1)
    alone = replace(results, tables=results.tables | {"models": results.models.query("model == @model")})
    runs = []
    for nudge in [0, *np.linalg.cholesky(covariance).T * STEP]:
        moved = alone.tables | {"beta": beta.assign(estimate=beta["estimate"] + nudge)}
        runs.append(rerun(replace(alone, tables=moved), {"derive": {}}).tables)
    found = [pd.concat([run["real"], run.get("derived")], ignore_index=True) for run in runs]
    table, values = found[0], np.transpose([each["estimate"].to_numpy(float) for each in found])
    if results.analysis["family"].endswith("huggins"):  # and the variance of the numbers caught
        sizes = np.flatnonzero(table["quantity"].notna())
        slopes = (values[sizes, 1:] - values[sizes, :1]) / STEP
        total = runs[0]["derived_vcov"]["value"].to_numpy().reshape(len(sizes), -1)
        extra = np.zeros((len(table), len(sizes)))
        extra[sizes] = np.diag(np.sqrt(np.diag(total - slopes @ slopes.T))) * STEP
        values = np.hstack([values, values[:, :1] + extra])
    names = table["parameter"].fillna(table.get("quantity", table["parameter"]))
    return table.assign(name=names, value=list(values)).astype({"name": object})


class Twin:
    def __init__(self, results, model, animals=None):
        preceding = {"pent", "B", "B_gross", *["S"] * (results.analysis["family"] == "known-fate")}
        following = OF_INTERVALS - preceding
        self.groups, table = list(results.data.groups), nudged_tables(results, model)
        times = saved_analysis(results).variables.histories.times
        self.periods, self.ones = np.unique(times), np.ones(len(table["value"][0]))
        self.cells = table[["group", *self.groups]].drop_duplicates().astype(object)
        self.operands, in_sessions = {}, len(self.periods) < len(times)
        for name, rows in table.groupby("name", sort=False):
            if rows["parameter"].notna().any():  # Lambda may be derived too
                rows = rows.dropna(subset="parameter")
            self.add(name, rows.dropna(axis=1, how="all"), name in following, name in preceding)
        nights = pd.DataFrame({"session": times, "time": pd.Series(times).groupby(times).cumcount() + 1.0})
        occasions = nights if in_sessions else pd.DataFrame({"time": times})
        if animals is not None:
            seen = pd.DataFrame([[code != "0" for code in ch] for ch in animals["ch"]], animals.index)
            counts = seen.mul(animals["freq"], axis=0).groupby([animals[key] for key in self.groups]).sum()
            rows = counts.stack().rename("value").reset_index(level=self.groups).join(occasions)
            self.add("n", rows.merge(self.cells), data="other")
        self.by_end = "S" in preceding
        lengths = pd.DataFrame(
            {"time": np.delete(self.periods, self.by_end - 1), "value": np.diff(self.periods)}
        )
        self.add("interval", lengths, not self.by_end, self.by_end, data="interval")
        self.add("effort", pd.DataFrame({"time": self.periods, "value": 1 + self.periods / 7}), data="other")

    def add(self, name, rows, following=False, preceding=False, data=None):
        by_night = "session" in rows and bool((rows["session"] != rows["time"]).any())
        times = ["period", "night"][: ("time" in rows) + by_night]
        period = np.searchsorted(self.periods, rows["session" if by_night else "time"]) if times else 0
        rows = rows.assign(
            period=period, night=rows.get("time"), lo=period - preceding, hi=period + following
        )
        rows["value"] = [value * self.ones for value in rows["value"]]
        groups = [key for key in self.groups if key in rows]
        self.operands[name] = Table(
            rows.reset_index(drop=True), groups, times, data=data and frozenset([data])
        )

    def select(self, name, conditions, single):
        table = self.operands[name]
        rows, groups, times = table.rows, table.groups, table.times
        for key, sign, value in conditions:
            rows = rows[COMPARISONS[sign](rows[key], value)]
        if rows.empty:
            raise Refused("nothing chosen")
        if named := {key for key, _, _ in conditions} & {*groups}:
            groups = [key for key in groups if key not in named or rows[key].nunique() > 1]
            groups = groups * (rows["group"].nunique() > 1)
        timed = any(key in ("time", "session", "age") for key, _, _ in conditions)
        if "night" in times:
            timed = {"time", "session"} <= {key for key, _, _ in conditions}
        lone = timed and len(distinct(rows, groups + times)) == len(distinct(rows, groups))
        if single:
            groups, times, lone = groups * self.by_group, [], False
        same = rows.assign(same=rows["index"] if "index" in rows else [value[0] for value in rows["value"]])
        if len(distinct(same, [*groups, *times, "same"])) > len(distinct(rows, groups + times)):
            raise Refused("several estimates")
        return Table(distinct(rows, groups + times), groups, times * (not lone), lone, table.data)

    def result(self, tree):
        """The whole table if the rule gives one; failing that, one value."""
        self.by_group = not any(word in text(tree) for word in ["group", *self.groups])
        try:
            return self.value(tree, False)
        except Refused:
            found = self.value(tree, True)
            if found.times or (found.groups and not self.by_group):
                raise
            return found

    def value(self, tree, single):
        if isinstance(tree, float):
            rows = pd.DataFrame({"value": [tree * self.ones], "lo": 0, "hi": 0})
            return Table(rows, [], [], data=frozenset())
        word, first, second = tree
        if word in OPERATORS:
            return self.joined(OPERATORS[word], self.value(first, single), self.value(second, single))
        if word in FUNCTIONS:
            table = self.value(first, single)
            return replace(table, rows=table.rows.assign(value=[*map(FUNCTIONS[word], table.rows["value"])]))
        return self.summary(*tree) if word in SUMMARIES else self.select(word, first, single)

    def summary(self, word, tree, over):
        table = self.value(tree, False)
        rows = table.rows.sort_values(table.times) if table.times else table.rows
        if word.startswith("cum"):
            parts = [
                part.assign(value=list(SUMMARIES[word](np.stack(part["value"]), axis=0)))
                for part in split(rows, table.groups)
            ]
            return replace(table, rows=pd.concat(parts))
        if "group" in over and not any(name not in ("interval", "effort") for name in names(tree)):
            rows = pd.concat([rows] * len(self.cells))
        over = over or ("time", *["group"] * (not self.by_group))
        groups, times = table.groups * ("group" not in over), table.times * ("time" not in over)
        parts = [
            part[:1].assign(value=[SUMMARIES[word](np.stack(part["value"]), axis=0)])
            for part in split(rows, groups + times)
        ]
        return Table(pd.concat(parts), groups, times, table.lone and "time" not in over, table.data)

    def joined(self, function, left, right):
        sides, ordered = (left, right), left.data is None and right.data is None
        shared = [key for key in left.groups if key in right.groups]
        grouped = max(sides, key=lambda side: len(side.groups))
        if len(shared) < min(len(left.groups), len(right.groups)):
            raise Refused("other group variables")
        fineness = [len(side.times) + side.lone / 2 for side in sides]
        timed, times = sides[np.argmax(fineness)], min(left.times, right.times, key=len)
        lengths = [side.data == {"interval"} and bool(side.times) for side in sides]
        if any(lengths) and min(fineness):
            times, timed = ["interval"], sides[lengths[0]]
        for side in sides:
            side.rows = side.rows.assign(
                interval=side.rows["lo"] - self.by_end * (side.rows["lo"] == side.rows["hi"])
            )
        telling = [fine >= min(1, len(timed.times) + timed.lone / 2) for fine in fineness]
        pairs = []
        cells = [distinct(side.rows, side.groups) for side in sides]
        for one, other in matches(*cells, shared, ordered and not self.by_group, self.by_group):
            own = [
                side.rows[same(side.rows, cell, side.groups)]
                for side, cell in zip(sides, (one, other), strict=True)
            ]
            pairs += matches(*own, times, ordered)
        rows, has_intervals = [], times and any("interval" in (side.data or ()) for side in sides)
        for pair in pairs:
            is_wide = any(row["hi"] > row["lo"] + 1 for row in pair)
            if has_intervals and (is_wide or pair[0]["interval"] != pair[1]["interval"]):
                raise Refused("no one interval")
            ends = [
                row[end] for row, tells in zip(pair, telling, strict=True) if tells for end in ("lo", "hi")
            ]
            labels = {key: pair[grouped is right][key] for key in grouped.groups}
            labels |= {key: pair[timed is right][key] for key in timed.times}
            value = function(pair[0]["value"], pair[1]["value"])
            rows.append(labels | {"value": value, "lo": min(ends), "hi": max(ends)})
        data = None
        if None not in (left.data, right.data):
            data = frozenset().union(
                *(side.data for side, tells in zip(sides, telling, strict=True) if tells)
            )
        return Table(pd.DataFrame(rows), grouped.groups, timed.times, timed.lone, data)

    def expected(self, tree):
        """The keys, and each row's labels, estimate and standard error."""
        table = self.result(tree)
        values = np.stack(table.rows["value"])
        errors = np.sqrt((((values[:, 1:] - values[:, :1]) / STEP) ** 2).sum(axis=1))
        rows = table.rows[table.groups + table.times].assign(estimate=values[:, 0], se=errors)
        if table.times:
            rows["time"] = self.periods[rows.pop("period")]
        if "night" in rows:
            nights = rows.pop("night")
            if len({*zip(rows["time"], nights, strict=True)}) > rows["time"].nunique():
                rows = rows.assign(session=rows["time"], time=nights)
        return rows


def distinct(rows, keys):
    return rows.drop_duplicates(keys) if keys else rows[:1]


def split(rows, keys):
    return [part for _, part in rows.groupby(keys)] if keys else [rows]


def same(rows, row, keys):
    return np.all([np.ones(len(rows), bool), *(rows[key] == row[key] for key in keys)], axis=0)


def matches(left, right, keys, ordered, partly=False):
    sides = [side.to_dict("records") for side in (left, right)]
    labels = [[tuple(row[key] for key in keys) for row in side] for side in sides]
    ours, theirs = (sorted(set(own)) for own in labels)
    partner = dict(zip(ours, theirs if ordered and len(ours) == len(theirs) else ours, strict=True))
    met = {*partner.values()} & {*theirs}
    if len(met) < (1 if partly else min(len(ours), len(theirs))):
        raise Refused("other labels")
    return [
        (one, other)
        for one, label in zip(sides[0], labels[0], strict=True)
        for other, its in zip(sides[1], labels[1], strict=True)
        if partner[label] == its
    ]


def names(tree):
    if isinstance(tree, float):
        return []
    word, first, second = tree
    if word in OPERATORS:
        return names(first) + names(second)
    return names(first) if word in FUNCTIONS | SUMMARIES else [word]


def text(tree):
    if isinstance(tree, float):
        return str(tree)
    word, first, second = tree
    if word in OPERATORS:
        return f"({text(first)} {word} {text(second)})"
    if word in FUNCTIONS | SUMMARIES:
        over = f", over = c({', '.join(second)})" if second else ""
        return f"{word}({text(first)}{over})"
    return word + (
        f"[{' & '.join(f'{key} {sign} {value!r}' for key, sign, value in first)}]" if first else ""
    )


def random_tree(rng, twin, depth):
    def pick(choices):
        return list(choices)[rng.integers(len(choices))]

    chance = rng.random()
    if depth and chance < 0.6:
        word = pick("+-**//^")
        second = pick([0.5, 2.0, ("interval", (), ())]) if word == "^" else random_tree(rng, twin, depth - 1)
        return word, random_tree(rng, twin, depth - 1), second
    if depth and chance < 0.85:
        word = pick(SUMMARIES)
        over = () if "cum" in word else pick([(), (), (), ("time",), ("group",), ("group", "time")])
        return word, random_tree(rng, twin, depth - 1), over
    if depth and chance < 0.9:
        return pick(FUNCTIONS), random_tree(rng, twin, depth - 1), ()
    name = pick([name for name, table in twin.operands.items() for _ in range(1 if table.data else 3)])
    table, conditions = twin.operands[name], []
    example = pick(table.rows.to_dict("records"))
    for key in [*table.groups, "session", "time", *SLOTS]:
        if key in example and rng.random() < (0.95 if key in SLOTS else 0.4 if key == "time" else 0.15):
            sign = pick(["==", "==", "<=", ">=", "!="]) if key in ("session", "time") else "=="
            conditions.append((key, sign, example[key]))
    if name == "n" and len(table.times) == 2 and any(key == "time" for key, _, _ in conditions):
        conditions.append(("session", ">", 0))
    return name, tuple(conditions), ()


def disagreement(expected, found):
    """None if each expected row is there and no other. A row without a label stands for all."""
    keys = [key for key in expected if key not in ("estimate", "se")]
    keys = [key for key in keys if key in found and found[key].notna().all()]
    pairs = expected.merge(found.reset_index(names="row"), how="left" if keys else "cross", on=keys or None)
    if len(pairs) != len(expected) or set(pairs["row"]) != set(found.index):
        return "other rows"
    pairs = pairs[np.isfinite(pairs["estimate_x"]) & (abs(pairs["estimate_x"]) < 1e100)]
    pairs = pairs[pairs["status"].isin(["ok", "fixed"]) | (pairs["se_x"] < abs(pairs["estimate_x"]))]
    if not np.allclose(pairs["estimate_x"], pairs["estimate_y"].astype(float), rtol=1e-7, atol=1e-9):
        return "other estimates"
    noise = 1e-7 * (1 + abs(pairs["estimate_x"]))
    close = abs(pairs["se_x"] - pairs["se_y"].astype(float).fillna(0)) <= 1e-3 * pairs["se_x"] + noise
    return None if close.all() else "other errors"
