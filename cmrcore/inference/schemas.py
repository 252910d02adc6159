"""The columns of the tables that a fit gives."""

from cmrcore.inference.criteria import CRITERIA
from cmrcore.support.tables import ESTIMATE, Schema

_RANKING = dict.fromkeys([*CRITERIA, *(f"Q{name}" for name in CRITERIA), "delta", "weight"], float)
_VALUES = {**ESTIMATE, "status": str}
_BOUNDED = {**_VALUES, "floor": float, "ceiling": float}
_CELL = {"group": str, "time": float, "age": float, "cohort": float, "td": int}
SCHEMAS: dict[str, Schema] = {
    "models": {
        "model": str,
        "family": str,
        "npar": int,
        "n_columns": int,
        "neg2lnl": float,
        "deviance": float,
    }
    | {"deviance_df": int, "ess": float, "chat": float, **_RANKING, "converged": bool, "message": str}
    | {"starts": int, "starts_agreed": int},
    "beta": {"model": str, "parameter": str, "term": str, **_VALUES},
    "real": {"model": str, "parameter": str, "index": int, **_CELL, **_BOUNDED},
    "derived": {"model": str, "quantity": str, "index": int, "group": str, "time": float, **_BOUNDED},
    "random": {"model": str, "parameter": str, "effect": str, "term": str, **_VALUES},
    "predictions": {"model": str, "parameter": str, "at": int, **_CELL, **_BOUNDED},
    "variance": {
        "test": str,
        "method": str,
        "mean_model": str,
        "sigma2": float,
        "npar": float,
        "neg2lnl": float,
    }
    | {"model": str, "parameter": str, "term": str, "lcl": float, "ucl": float, "status": str, "AIC": float}
    | {"intercept": float, "slope": float},
    "expected_marray": {"model": str, "group": str, "time": float, "recaptured": float}
    | {"observed": float, "expected": float, "residual": float},
    "history_probabilities": {"model": str, "group": str, "history": str, "row": int, "lost": bool}
    | {"animals": float, "probability": float},
    "kaplan_meier": {"model": str, "group": str, "time": float, "at_risk": float, "deaths": float}
    | {**ESTIMATE, "expected": float},
    "states": {"model": str, "row": int, "id": str, "group": str, "history": str, "time": float}
    | {"stratum": str, "mixture": float, "probability": float, "likeliest": bool},
}
# Those of the tables that also have a column for each group variable.
RESULT_COLUMNS = frozenset(["weight_used", "test", "statistic", "df", "p_value", "z", "sufficient"]).union(
    *(schema for schema in SCHEMAS.values() if "group" in schema)
) - {"id", "stratum", "mixture"}


def formula_column(parameter: str) -> str:
    """In `models`, where a multievent parameter such as `delta` may find its name taken."""
    return f"{parameter}_formula" if parameter in SCHEMAS["models"] else parameter
