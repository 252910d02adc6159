"""The variance of a random effect for each animal, and each animal's own effect."""

from dataclasses import replace

import numpy as np

from cmrcore.data.histories import format_number
from cmrcore.fitting.fitted import Fit
from cmrcore.inference.estimates import Confidence, coefficients, estimate
from cmrcore.support.tables import Columns, stack

_ZERO = 1e-3  # a smaller deviation is on the boundary


def animal_effect_tables(fit: Fit, confidence: Confidence) -> dict[str, Columns]:
    design, columns = fit.design, np.array(fit.design.animal_columns)
    owners, terms = np.array([design.terms[column][1].split(":", 1) for column in columns], object).T
    found = estimate(fit, coefficients(fit, columns), replace(confidence, profile=True)).columns()
    deviations = fit.coefficients[columns] * (fit.coefficients[columns] > _ZERO)
    constants = {
        "method": "quadrature",
        "npar": fit.npar,
        "neg2lnl": fit.neg2lnl,
        "AIC": fit.neg2lnl + 2 * fit.npar,
    }
    variance = {name: np.full(len(columns), value, object) for name, value in constants.items()}
    variance |= {"parameter": owners, "term": terms, "sigma2": deviations**2}
    variance |= {limit: np.maximum(found[limit], 0) ** 2 for limit in ("lcl", "ucl")}
    variance["status"] = np.where(
        (deviations == 0) & (found["status"] != "confounded"), "boundary", found["status"]
    ).astype(object)
    means, spreads = design.family.animal_posteriors(design, fit.coefficients)
    effects = map(
        _each_animal, [fit] * len(columns), owners, terms, (means * deviations).T, (spreads * deviations).T
    )
    random = stack(list(effects))
    endless = np.full(len(random["se"]), np.inf)
    random["lcl"], random["ucl"] = confidence.wald(random["estimate"], random["se"], -endless, endless)
    return {"variance": variance, "random": random}


def _each_animal(fit: Fit, parameter: str, effect: str, means: np.ndarray, spreads: np.ndarray) -> Columns:
    """Named by the variable in the effect, or by the ids, or else by the row."""
    variables, name = fit.design.variables, effect.removeprefix("(1 | ").removesuffix(")")
    animals, record = variables.unpooled or (variables.histories, np.arange(len(means)))
    ids = np.arange(1, animals.records + 1) if animals.ids is None else animals.ids
    labels = animals.variables[name].tolist() if name in animals.variables else ids.tolist()
    constants = {"parameter": parameter, "effect": effect, "status": "ok"}
    return {key: np.full(len(record), value, object) for key, value in constants.items()} | {
        "term": np.array(
            [name + (format_number(label) if isinstance(label, float) else str(label)) for label in labels],
            object,
        ),
        "estimate": means[record],
        "se": spreads[record],
    }
