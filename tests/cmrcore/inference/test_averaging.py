import numpy as np
from pytest import approx

from cmrcore import fit
from engine import dipper, row, rows, simulated


def covariances(fits):
    return fits.averaged_vcov.pivot(index="row", columns="col", values="value")


def test_the_covariance_of_averages_gives_the_error_of_an_averaged_difference():
    change = {"change": "Phi[time == 1982 & sex == 'Male'] - p[time == 1985 & sex == 'Female']"}
    fits = fit(dipper(), Phi=["~1", "~time", "~sex"], p=["~1", "~sex"], derive=change)
    pair = [
        row(fits.averaged, parameter="Phi", time=1982, sex="Male")["index"],
        row(fits.averaged, parameter="p", time=1985, sex="Female")["index"],
    ]
    variance = [1, -1] @ covariances(fits).loc[pair, pair].to_numpy() @ [1, -1]
    assert np.sqrt(variance) == approx(row(fits.averaged, quantity="change")["se"])


def test_its_diagonal_is_the_unconditional_variance_when_models_differ_in_their_rows():
    fits = fit(simulated(1), Phi=["~time", "~I(Age > 0)"], p=["~td", "~time"])
    known = rows(fits.averaged, status="ok")
    matrix = covariances(fits).loc[known["index"], known["index"]].to_numpy()
    assert matrix.diagonal() == approx(known["se"].to_numpy() ** 2)
    assert np.linalg.eigvalsh(matrix).min() > -1e-12
