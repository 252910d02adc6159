"""The table `jolly` on the terminal: occasions down, and quantities across."""

import math
from typing import TYPE_CHECKING

from cmrcli import terminal

if TYPE_CHECKING:
    import pandas as pd

_DECIMALS = {"Phi": 4, "Phi_young": 4, "p": 4}
_BY_LETTER = {
    "A": "rates vary",
    "B": "constant survival",
    "C": "constant capture",
    "D": "constant rates",
}
_MODELS = _BY_LETTER | {f"{letter}2": f"two ages, {said}" for letter, said in _BY_LETTER.items()}
_MODELS |= {"A_death_only": "nothing enters", "A_birth_only": "nothing leaves"}


def print_estimates(table: "pd.DataFrame") -> None:
    cells = table.assign(cell=list(map(_cell, table["quantity"], table["estimate"], table["se"])))
    for (group, model), rows in cells.groupby(["group", "model"], sort=False):
        wide = rows.pivot(index="time", columns="quantity", values="cell")[rows["quantity"].unique()]
        title = f"Model {model}" + (f" ({_MODELS[str(model)]})" if model in _MODELS else "")
        title += f", group {group}" * (table["group"].nunique() > 1)
        terminal.print_table(wide.reset_index(), f"{title}: estimate (standard error)")


def _cell(quantity: str, estimate: float, se: float) -> str:
    places = _DECIMALS.get(quantity, 2)
    value, error = ("-" if math.isnan(number) else f"{number:z.{places}f}" for number in (estimate, se))
    return f"{value:>8} ({error})"
