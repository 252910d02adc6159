"""The derived quantities that MARK reports. RMark knows them by their position alone."""

from collections.abc import Iterator

from cmrcore.running.matrix_results import Block, MatrixResults

# No family has them all, and this order is MARK's for each.
_TITLES = {
    "B_gross": "Gross births",
    "B": "Net births",
    "N_t": "Population size",
    "N_gross": "Gross population size",
    "N": "Population size",
    "Lambda": "Population change",
    "S_overall": "Survival over the whole study",
}
_WITH_LOGARITHM = ("Lambda",)


def derived_blocks(results: MatrixResults) -> Iterator[tuple[str, Block]]:
    for quantity, title in _TITLES.items():
        if block := results.derived.get(quantity):
            yield title, block
            if quantity in _WITH_LOGARITHM:
                yield f"{title}, its logarithm", block.logarithm()
