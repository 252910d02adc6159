"""What the parameters and derived quantities of a set of results are, in words."""

from cmrcore.data.results import Results
from cmrcore.running.saved import fitted_family

# A family describes its own parameters. These names mean the same wherever they are derived.
_DERIVED = {
    "Phi": "Apparent survival",
    "Phi_young": "Apparent survival of young",
    "p": "Capture probability",
    "N": "Abundance",
    "N_t": "Abundance",
    "N_gross": "Super-population, with those that die between occasions",
    "M": "Marked animals",
    "U": "Unmarked animals",
    "B": "Entries",
    "B_gross": "Entries, with those that die before the next occasion",
    "Lambda": "Population growth",
    "S_overall": "Survival through the whole study",
    "S_period": "Survival through the nesting period",
    "stationary": "Long-run share of the state, by movement alone",
    "life_expectancy": "Expected further lifetime",
}


def meanings(results: Results) -> dict[str, str]:
    """By name. What a user has named, under `derive` or `structure`, has none."""
    family = fitted_family(results)
    own = {parameter.name: parameter.meaning for parameter in family.parameters} if family else {}
    known = _DERIVED | own | dict.fromkeys(results.analysis.get("derive", ()), "")
    return {name: meaning for name, meaning in known.items() if meaning}
