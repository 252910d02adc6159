import numpy as np
import pytest

from cmrcore.kernels.newton import damped_step


@pytest.mark.parametrize("size", [1, 5, 70])
@pytest.mark.parametrize("sign", [-1, 1], ids=["summit", "hollow"])
def test_a_step_is_that_of_numpy(size, sign):
    rng = np.random.default_rng(size)
    metric, bend = (rows.T @ rows for rows in rng.normal(size=(2, 3 * size, size)))
    gradient, hessian, radius = rng.normal(size=size), sign * bend, 2.0
    damping = np.sqrt(gradient @ np.linalg.solve(metric, gradient)) / radius
    while np.linalg.eigvalsh(damping * metric - hessian)[0] <= 0:
        damping *= 4
    expected = np.linalg.solve(damping * metric - hessian, gradient)
    expected *= min(1, radius / np.sqrt(expected @ metric @ expected))

    step = np.empty(size)
    length, promised = damped_step(metric, np.linalg.cholesky(metric), gradient, hessian, radius, step)
    assert step == pytest.approx(expected)
    assert length == pytest.approx(np.sqrt(expected @ metric @ expected))
    assert promised == pytest.approx(expected @ (gradient + hessian @ expected / 2))
