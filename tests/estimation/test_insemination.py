import pytest
from numpy.testing import assert_allclose

import allee
from allee.estimation.insemination import averaged_rate


@pytest.mark.parametrize(
    ("form", "power", "printed", "c", "llf"),
    [
        # Moore's Tables 2 and 3: mean males, mean steps, share unmated and the rate.
        ("unisexual", 2, [11.7, 7.37, 0.889, 1.17e-4], 1.048035e-4, -20.04700),
        ("bisexual", 1, [10.17, 7.48, 0.357, 0.0135], 0.01662003, -4.298336),
    ],
)
def test_moores_rates_beside_maximum_likelihood(form, power, printed, c, llf):
    fit = allee.fit_mating(trials(form), "power", power=power, density="males")
    rates = averaged_rate(fit)
    assert [float(f"{value:.3g}") for value in rates[:4]] == [float(f"{v:.3g}") for v in printed]
    assert_allclose([rates["maximum_likelihood"], fit.llf], [c, llf], rtol=1e-6)


def trials(form):
    data = allee.datasets.load("poeciliopsis_insemination")
    return data[data.form == form].assign(exposure=lambda rows: rows.days / 10)


def test_the_data_do_not_support_the_square_law():
    flat = allee.fit_mating(trials("unisexual"), "power", power=0, density="males")
    assert flat.llf == pytest.approx(-15.94805, abs=1e-5)


def test_other_curves_are_refused(weevils):
    with pytest.raises(ValueError, match="fixed power"):
        averaged_rate(allee.fit_mating(weevils))
