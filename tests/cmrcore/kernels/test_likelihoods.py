"""Each family's likelihood against its plain twin, and its derivatives against differences."""

import math

import numpy as np
import pandas as pd
import pytest

import twin
from engine import design_of, simulated, study_of, with_sexes

OCCASIONS = 6
UNEQUAL = [0.5, 2, 1, 3.25, 0.1]
FAMILIES = {
    "cjs": {"family": "cjs"},
    "full": {"family": "popan"},
    "conditional": {"family": "popan", "likelihood": "conditional"},
}
EVERY, BY_ANIMAL, POPAN = tuple(FAMILIES), ("cjs", "conditional"), ("full", "conditional")


def plain():
    rng = np.random.default_rng(1)
    frame = with_sexes(simulated(1, animals=90, occasions=OCCASIONS, survival=0.8)).reset_index(drop=True)
    size = len(frame)
    frame = frame.assign(freq=rng.choice([1, 2, 0.5], size), weight=rng.normal(0, 1, size))
    frame = frame.assign(wing=rng.normal(90, 1, size), morph=rng.choice(list("abc"), size))
    for time in range(1, OCCASIONS + 1):
        frame[f"size{time}"], frame[f"state{time}"] = rng.normal(20, 1, size), rng.choice(list("xy"), size)
    return frame.assign(start=rng.integers(0, 3, size))


def losses(frame):
    return frame.assign(freq=np.where(frame.index % 5, 1, -1) * frame["freq"])


def injections(frame):
    return frame.assign(injected=frame.index % 7 == 0)


def dots(frame):
    dotted = [ch[: i % 5 + 1] + ch[i % 5 + 1 :].replace("0", ".", i % 3) for i, ch in enumerate(frame["ch"])]
    return frame.assign(ch=dotted)


def third_occasion(code, sex=None):
    def change(frame):
        changed = frame["ch"].str.slice_replace(2, 3, code)
        frame = frame.assign(ch=changed.where(frame["sex"] == sex, frame["ch"]) if sex else changed)
        return frame[frame["ch"].str.contains("1")]

    return change


def at(time, value):
    return [{"where": f"time == {time}", "value": value}]


def case(name, families, *changes, **settings):
    return [pytest.param(family, changes, settings, id=f"{name}-{family}") for family in families]


def linked(link):
    return {"Phi": {"formula": "~sex + Time", "link": link}, "p": {"formula": "~time", "link": link}}


CASES = [
    case("constant", EVERY),
    case("time", EVERY, Phi="~sex * time", p="~sex + time"),
    case("unequal", EVERY, Phi="~time", p="~Time", intervals=UNEQUAL),
    *(case(link, EVERY, losses, **linked(link), intervals=UNEQUAL) for link in twin.INVERSE_LINKS),
    case("td", EVERY, Phi="~td + Time", p="~td * sex + time"),
    case("td in p", EVERY, losses, p="~td", intervals=UNEQUAL),
    case("td in Phi", EVERY, Phi="~td"),
    case("age", ["cjs"], losses, Phi="~age", p="~Age + cohort", intervals=UNEQUAL),
    case("initial age", ["cjs"], Phi="~Age * weight + Cohort", p="~age + td", initial_age="start"),
    case("dots", BY_ANIMAL, dots, losses, Phi="~time", p="~td + sex"),
    case("dots and covariates", BY_ANIMAL, dots, Phi="~size", p="~weight + size"),
    case("unsampled group", EVERY, third_occasion(".", "M"), Phi="~sex", p="~sex * time"),
    case("injections", EVERY, injections, losses, Phi="~time + td", p="~sex + td"),
    case("injected covariates", BY_ANIMAL, injections, losses, Phi="~weight", p="~size"),
    case(
        "fixed", EVERY, Phi={"formula": "~time", "fix": at(2, 0.9)}, p={"fix": at(4, 0.3)}, intervals=UNEQUAL
    ),
    case("fixed at ends", EVERY, third_occasion("0"), Phi={"fix": at(2, 1)}, p={"fix": at(3, 0)}),
    case("offset", EVERY, Phi="~sex + offset(Time)", p="~offset(td)"),
    case("individual offset", BY_ANIMAL, Phi="~offset(weight)", p="~time + offset(weight)"),
    case("covariates", BY_ANIMAL, losses, Phi="~weight * sex + wing", p="~wing:time + weight:wing"),
    case("far covariates", BY_ANIMAL, Phi="~wing * time", p="~sex * wing * td", intervals=UNEQUAL),
    case("factor", BY_ANIMAL, Phi="~morph * weight", p="~morph * Time + td:morph"),
    case("time-varying", BY_ANIMAL, losses, Phi="~size * sex + weight", p="~size * td + state * weight"),
    case("entry", POPAN, pent="~sex * time", intervals=UNEQUAL),
    case("entry trend", POPAN, losses, pent="~Time + offset(Time)", p="~time"),
    case("no entry", POPAN, pent={"formula": "~time", "fix": at(3, 0)}),
    case("known entry", POPAN, pent={"formula": "~sex", "fix": at(3, 0.2)}),
    case("entry covariates", ["conditional"], pent="~weight * Time + size + morph", p="~weight"),
    *(case(f"{link} entry", POPAN, pent={"formula": "~time", "link": link}) for link in twin.INVERSE_LINKS),
    case("shared never seen", ["full"], N="~1"),
    case("never seen by sex", ["full"], N="~-1 + sex"),
]


class Twin:
    """Reads coefficients by their names alone: `sexM:weight` multiplies what `sexM` and `weight` are here."""

    def __init__(self, settings, terms, coefficients):
        self.settings, self.terms = settings, dict(zip(terms, coefficients, strict=True))
        self.intervals = settings.get("intervals", [1] * (OCCASIONS - 1))
        self.times = np.cumsum([1, *self.intervals])

    def spec(self, parameter):
        spec = self.settings.get(parameter, {})
        return {"formula": spec} if isinstance(spec, str) else spec

    def eta(self, parameter, animal, occasion=0, td=False):
        time, cohort = self.times[occasion], self.times[animal["ch"].index("1")]
        age = time - cohort + animal.get(self.settings.get("initial_age"), 0)
        origin = self.times[
            int(parameter == "pent" or (parameter == "p" and self.settings["family"] == "cjs"))
        ]
        known = animal | {"(Intercept)": 1, "td": td, "Time": time - origin, "Age": age, "Cohort": cohort - 1}
        known["size"] = animal[f"size{occasion + 1}"]
        levels = {"time": f"{time:g}", "age": f"{age:g}", "cohort": f"{cohort:g}", "group": animal["sex"]}
        levels |= {"sex": animal["sex"], "morph": animal["morph"], "state": animal[f"state{occasion + 1}"]}
        known |= {name + level: 1 for name, level in levels.items()}
        offset = self.spec(parameter).get("formula", "").partition("offset(")[2].removesuffix(")")
        return known.get(offset, 0) + sum(
            b * math.prod(known.get(part, 0) for part in term.split(":"))
            for (owner, term), b in self.terms.items()
            if owner == parameter
        )

    def fixed(self, parameter, occasion):
        fixes = {fix["where"]: fix["value"] for fix in self.spec(parameter).get("fix", [])}
        return fixes.get(f"time == {round(self.times[occasion], 6):g}")

    def rate(self, parameter, animal, occasion, td=False):
        if (value := self.fixed(parameter, occasion)) is not None:
            return value
        link = self.spec(parameter).get("link", "logit")
        return twin.INVERSE_LINKS[link](self.eta(parameter, animal, occasion, td))

    def survival(self, animal, occasion, td):
        return self.rate("Phi", animal, occasion, td) ** self.intervals[occasion]

    def capture(self, animal, occasion, td):
        return self.rate("p", animal, occasion, td)

    def entry(self, animal):
        later = range(1, OCCASIONS)
        shared = [j for j in later if "link" not in self.spec("pent") and self.fixed("pent", j) is None]
        odds = {0: 1} | {j: math.exp(self.eta("pent", animal, j)) for j in shared}
        direct = {j: self.rate("pent", animal, j) for j in later if j not in odds}
        unit = (1 - sum(direct.values())) / sum(odds.values())
        return [direct[j] if j in direct else odds[j] * unit for j in range(OCCASIONS)]

    def log_likelihood(self, family, frame):
        if family == "cjs":
            return twin.cjs(twin.records(frame), self.survival, self.capture)
        if family == "conditional":
            return twin.popan_conditional(twin.records(frame), self.survival, self.capture, self.entry)
        groups = [twin.records(group) for _, group in frame.groupby("sex")]
        return sum(
            twin.popan(group, self.survival, self.capture, self.entry, math.exp(self.eta("N", group[0])))
            for group in groups
        )


@pytest.mark.parametrize(("family", "changes", "settings"), [one for some in CASES for one in some])
def test_likelihood_gradient_and_hessian(family, changes, settings):
    frame, settings = plain(), settings | FAMILIES[family]
    for change in changes:
        frame = change(frame)
    design = design_of(frame, groups=["sex"], **settings)
    # Irregular, but near enough to the start that no link leaves its range.
    direction = np.random.default_rng(2).normal(size=len(design.start))
    point = design.start + 0.05 * direction / np.sqrt(design.metric.diagonal())
    value, gradient, hessian = design.log_likelihood(point)

    reported = design.basis.to_reported @ point
    assert value == pytest.approx(
        Twin(settings, design.terms, reported).log_likelihood(family, frame), rel=1e-10
    )
    unit = 1 / np.sqrt(design.metric.diagonal())
    differences = twin.slopes(lambda step: design.log_likelihood(point + unit * step).value, 0 * point)
    assert gradient * unit == pytest.approx(differences, rel=1e-6, abs=1e-6)
    differences = twin.slopes(lambda step: design.log_likelihood(point + unit * step).gradient, 0 * point)
    assert hessian * unit * unit[:, None] == pytest.approx(differences * unit, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_fit_is_the_twins_maximum_and_its_covariance_the_twins_inverse_hessian(family):
    frame = losses(plain())
    settings = {"Phi": "~Time", "p": "~sex", "intervals": [1, 2, 1, 0.5, 1]} | FAMILIES[family]
    study = study_of(frame, **settings)
    fit = study.fit(study.models[0].name)

    def log_likelihood(coefficients):
        return Twin(settings, fit.design.terms, coefficients).log_likelihood(family, frame)

    assert fit.neg2lnl == pytest.approx(-2 * log_likelihood(fit.reported))
    assert twin.slopes(log_likelihood, fit.reported) == pytest.approx(0, abs=1e-3)
    covariance = fit.design.basis.to_reported @ fit.covariance @ fit.design.basis.to_reported.T
    # One hundredth of a standard error, in any direction, costs half its square.
    for step in np.linalg.cholesky(covariance).T / 100:
        fall = -fit.neg2lnl - log_likelihood(fit.reported + step) - log_likelihood(fit.reported - step)
        assert fall == pytest.approx(1e-4, rel=1e-3)


def test_many_animals_and_occasions_neither_underflow_nor_depend_on_how_they_are_split():
    frame = simulated(3, animals=6000, occasions=4).assign(weight=lambda data: np.sin(data.index))
    long = pd.DataFrame({"ch": ["1" * 1500, "10" * 750, "1" + "0" * 1499]})
    design = design_of(long, encounters="live")
    point = np.linalg.solve(design.basis.to_reported, [0.0, 0.0])
    # With both rates at a half, each known step costs 1/4, and never being seen again has chance 2/3.
    expected = (1499 + 1498) * math.log(0.25) + math.log(0.75) + math.log(2 / 3)
    assert design.log_likelihood(point).value == pytest.approx(expected)

    whole, *halves = (design_of(part, Phi="~weight") for part in (frame, frame[:2000], frame[2000:]))
    point = np.array([0.3, -0.2, 0.1])
    for together, *apart in zip(*(d.log_likelihood(point) for d in (whole, *halves)), strict=True):
        assert together == pytest.approx(sum(apart))
