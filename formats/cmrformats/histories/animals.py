"""From the rows of a long table to its animals."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cmrcore.support.arrays import Integers
from cmrcore.support.messages import listing, notice
from cmrformats.histories.plans.plan import Plan
from cmrformats.tabular import cells


def animals_of(plan: Plan) -> tuple[Integers, pd.Index]:
    """Each row's animal, and the animals' ids in order."""
    return pd.factorize(plan.table.columns[plan.mark].to_pandas(), sort=True)


def first_values(plan: Plan, order: Integers, animal: Integers) -> Plan:
    """One row for each animal, with the first value in this order that each variable has for it."""
    table = plan.table
    first = order[np.unique(animal[order], return_index=True)[1]]
    rows, changing, late = {plan.mark: first}, [], []
    for name in plan.variables:
        column = table.columns[name]
        known = order[~cells.missing(column)[order]]
        having, earliest = np.unique(animal[known], return_index=True)
        rows[name] = first.copy()
        rows[name][having] = known[earliest]
        if not column.take(known).equals(column.take(rows[name][animal[known]])):
            changing.append(name)
        if len(first) / 4 < len(having) < len(first) and (rows[name] != first).any():  # unlike a remark
            late.append(name)
    said = f"{listing(changing)} may change between an animal's captures; the earliest value is used."
    biased = (
        f"{listing(late)} is known for some animals only from a recapture, and for others never. Those that "
        "have it lived longer, so a fit to them alone puts survival too high."
    )
    notes = [notice(text) for text, found in ((said, changing), (biased, late)) if found]
    return replace(plan, table=table.take_each(rows, first)).noting(*notes)
