import numpy as np
import pytest
from scipy import optimize, stats

from stochuq.stats import kriging
from stochuq.stats.excess import Fence, Normals
from stochuq.stats.means import tail_shape
from stochuq.stats.regions import Regions


def test_the_mixtures_ratio_is_that_of_the_densities():
    mixture = Normals.mixed([(3, Normals.at(np.array([[2.0, -1.0]]), 1.0, np.ones(1))), (1, Normals.centred(2, 2.0))])
    z, normal = mixture.sample(np.random.default_rng(0), 50), stats.multivariate_normal
    density = 0.75 * normal([2, -1]).pdf(z) + 0.25 * normal([0, 0], 4).pdf(z)
    assert np.exp(mixture.log_ratios(z)) == pytest.approx(density / normal([0, 0]).pdf(z))


def test_a_fence_ignores_an_outlier_and_follows_a_trend():
    points = np.random.default_rng(0).normal(size=(40, 2))
    values = points @ [3.0, 1.0] + 1e6 * (np.arange(40) == 7)
    excess = Fence.around(points, values).excess(np.array([[3.0, 0], [0, 0]]), np.array([9.0, 5.0]))
    assert excess == pytest.approx([0, 5], abs=0.05)


@pytest.mark.parametrize("direction", [np.eye(8)[3], np.full(8, -(8**-0.5))])
def test_regions_find_both_sides_of_a_slab(direction):
    probes = Normals.centred(8, 2.5)
    z = probes.sample(np.random.default_rng(0), 400)
    regions = Regions.of(z, 1.0 * (np.abs(z @ direction) > 3), np.exp(-probes.log_ratios(z)) / 400)
    assert sorted(regions.directions @ direction) == pytest.approx([-1, 1], abs=0.05)
    assert regions.distances == pytest.approx(3, abs=0.4)


def regions_of(is_hit, inputs, count, seed=0):
    probes = Normals.centred(inputs, 2.5)
    z = probes.sample(np.random.default_rng(seed), count)
    return Regions.of(z, 1.0 * is_hit(z), np.exp(-probes.log_ratios(z)) / count)


def test_a_corner_is_found_at_its_vertex():
    regions = regions_of(lambda z: (z[:, 0] > 2) & (z[:, 2] < -1.5), 4, 600)
    assert regions.directions * regions.distances[:, None] == pytest.approx(np.array([[2, 0, -1.5, 0]]), abs=0.2)
    assert regions.masses == pytest.approx([stats.norm.sf(2) * stats.norm.sf(1.5)], rel=0.5)


def test_inputs_that_each_set_off_an_event_get_regions_of_their_own():
    """Of 80 probes, only three or four hit by any one input alone, so now and then an input goes unnoticed."""
    found = [regions_of(lambda z: (z > 3.5).any(axis=1), 8, 80, seed).directions for seed in range(20)]
    assert np.mean([(directions == 1).any(axis=0).sum() for directions in found]) > 7


@pytest.mark.parametrize("shape", [0.0, 0.25, 0.5])
def test_the_tail_shape_of_a_pareto_law(shape):
    samples = stats.genpareto(shape).rvs((20, 10_000), random_state=0)
    assert np.mean([tail_shape(sizes) for sizes in samples]) == pytest.approx(shape, abs=0.06)


def test_krigings_gradient_and_held_out_errors(monkeypatch):
    x = np.random.default_rng(0).normal(size=(30, 2))
    y, trend, at = np.abs(x[:, 0]) + np.sin(x[:, 1]), np.column_stack([np.ones(30), x]), np.log([0.7, 1.5])
    by_differences = optimize.approx_fprime(at, lambda rates: kriging._deviance(rates, x, y, trend)[0], 1e-6)
    assert kriging._deviance(at, x, y, trend)[1] == pytest.approx(by_differences, abs=1e-4)

    monkeypatch.setattr(kriging, "_likeliest_rates", lambda *data: np.exp(at))
    whole, rest = kriging.Kriging(), kriging.Kriging()
    whole.fit(x, y)
    rest.fit(x[1:], y[1:])
    assert whole.held_out_errors[0] == pytest.approx(y[0] - rest.predict(x[:1])[0])
