"""The model with effects, against sums and integrals that use none of the sampler's code."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import special, stats

import enumeration
import ppmx_core
from ppmx_core import Effects, InputError, Prior
from ppmx_core._effects import prior as table
from ppmx_core._effects.effects import check_effects
from ppmx_core._effects.sharing import Sharing

PRIOR = Prior(mass=1.3, mean=0.2, kappa=0.5, shape=2.5, scale=0.6, dirichlet=0.3)
FOLLOWS, DEVIATIONS = np.array(list(table.COMPONENTS.values())).T
FAMILIES = np.array([[0, 0], [0, 1], [1, 1]])
Y = {"y": [-1.0, 1.3, -0.3, 0.9, 0.1], "categorical": [[0], [0], [0], [1], [1]]}
EXPOSED = [0, 1, 0, 1, 1]
APART = Effects(EXPOSED, [[1, 1, 1, 0, 0], [0, 0, 0, 1, 1], [0] * 5], FAMILIES, 0.8)
OVERLAPPING = Effects(
    EXPOSED, [[1, 1, 1, 0, 0], [0, 1, 1, 1, 1], [1, 1, 0, 0, 0]], FAMILIES, 0.8, 0.3, 0.6
)
CASES = {
    "shift": Y | {"effects": APART},
    "slope": Y | {"effects": replace(APART, slope_mean=0.3, slope_deviation=0.6)},
    "everything": Y
    | {
        "effects": OVERLAPPING,
        "censored": [0, 1, 1, 0, 0],
        "upper": [np.inf, np.inf, 0.6, np.inf, np.inf],
        "continuous": [[0.3], [np.nan], [-0.5], [1.0], [0.2]],
    },
}


def component_chances(families, occupied):
    """The prior probability of each assignment of components to the strata."""
    found = {}
    for components in itertools.product(range(len(FOLLOWS)), repeat=len(families)):
        found[components] = 0
        for regime in table.regimes(occupied):
            quiet, active = map(table.chances, (regime.odds, regime.active_odds or regime.odds))
            for codes in families.T:
                chance = regime.weight / families.shape[1]
                for code in set(codes):
                    own = np.array(components)[codes == code]
                    chance *= (1 - regime.active) * np.take(quiet, own).prod() + (
                        regime.active * np.take(active, own).prod()
                    )
                found[components] += chance
    assert sum(found.values()) == pytest.approx(1)
    return found


def near(draws, expected, error=0):
    """Whether the means of (draws, quantities) are as expected, by the error of 50 batch means."""
    batches = draws.reshape(50, -1, draws.shape[-1]).mean(axis=1)
    spread = np.sqrt(batches.var(axis=0, ddof=1) / 50 + error**2)
    return bool((np.abs(batches.mean(axis=0) - expected) <= 4.5 * spread + 1e-4).all())


@pytest.mark.parametrize(
    "estimates", [[0, 0, 0], [0.5, 0.6, 0.2], [1.5, 1.2, -0.1], [-1.2, 0.3, 1.4], [40, 41, 0]]
)
def test_effects_given_their_likelihood(estimates):
    precision, total, logs, means = np.array([12.0, 30, 5]), 0.8, [], []
    for components, chance in component_chances(FAMILIES, 3).items():
        follows, deviations = FOLLOWS[list(components)], DEVIATIONS[list(components)]
        for common in table.COMMON_DEVIATIONS if chance else ():
            prior = total**2 * (common**2 * np.outer(follows, follows) + np.diag(deviations**2))
            marginal = prior + np.diag(1 / precision)
            logs.append(np.log(chance) + stats.multivariate_normal(cov=marginal).logpdf(estimates))
            gain = prior @ np.linalg.inv(marginal)
            mean, variance = gain @ estimates, np.diag(prior - gain @ prior)
            equal = components[0] == components[1] and not deviations[0]
            means.append([*mean, *(mean**2 + variance), *(np.diag(prior) == 0), equal])
    strata = check_effects(APART, 5)[1]
    sharing = Sharing(table.effect_prior(total, 3, 2), strata.order, strata.family)
    draws = sharing.sample(precision, precision * estimates, 30_100, np.arange(5, 9, dtype="u8"))
    seen = np.column_stack([draws, draws**2, draws == 0, draws[:, 0] == draws[:, 1]])[100:]
    assert near(seen, special.softmax(logs) @ means)


def test_thousands_of_strata_do_not_underflow():
    estimates = np.tile([0, 0, 0, 1.0], 1000)
    strata = check_effects(Effects([1], np.ones((4000, 1)), np.arange(4000) // 2000), 1)[1]
    sharing = Sharing(table.effect_prior(1.0, 4000, 1), strata.order, strata.family)
    draws = sharing.sample(400, 400 * estimates, 5, np.arange(5, 9, dtype="u8"))
    assert np.abs(draws[-1] - estimates).max() < 0.25


def mean_exposures(effects):
    weights = np.divide(effects.strata, np.sum(effects.strata, axis=0))
    return np.array([np.average(effects.exposed, weights=w) if w.any() else 0.5 for w in weights])


def warp(effects, coefficients, exposed=None, strata=None):
    """Each draw's stretch and offset for each patient, of the fit or new."""
    baseline, effect, slope = coefficients
    weights = np.divide(effects.strata, np.sum(effects.strata, axis=0))
    means = mean_exposures(effects)
    if exposed is not None:
        weights = np.divide(strata, np.sum(strata, axis=0))
    shift = effect @ (
        weights * ((effects.exposed if exposed is None else exposed) - means[:, None])
    )
    return 1 - slope[:, None] * shift, baseline @ weights + shift


@cache
def exact(case):
    """Each partition's probability, and posterior means, by weighting draws from the prior."""
    data, rng, size = CASES[case], np.random.default_rng(1), 600_000
    effects = data["effects"]
    chances = component_chances(FAMILIES, np.any(effects.strata, axis=1).sum())
    components = rng.choice(list(chances), size, p=list(chances.values()))
    common = rng.normal(0, rng.choice(table.COMMON_DEVIATIONS, (size, 1)))
    effect = effects.scale * rng.normal(FOLLOWS[components] * common, DEVIATIONS[components])
    spread = rng.choice(table.LEVEL_DEVIATIONS, (size, 1))
    level = effects.scale * rng.normal(rng.normal(size=(size, 1)), spread, (size, 3))
    baseline = level + effect * mean_exposures(effects)
    slope = rng.normal(effects.slope_mean, effects.slope_deviation, size) / effects.scale
    stretch, offset = warp(effects, (baseline, effect, slope))
    y = np.tile(data["y"], (size, 1)) - PRIOR.mean
    weight = (np.abs(slope[:, None] * effect).max(axis=1) <= 0.9) * stretch.prod(axis=1)
    for i in np.flatnonzero(data.get("censored", [])):
        if np.isfinite(data["upper"][i]):
            y[:, i] += rng.uniform(0, data["upper"][i] - data["y"][i], size)
        else:
            excess = rng.pareto(2, size)
            y[:, i] += excess
            weight *= (1 + excess) ** 3
    residual = (stretch * y - offset).T.copy()

    @cache
    def cluster(members):
        n, own = len(members), residual[list(members)]
        scale = PRIOR.scale + ((own**2).sum(axis=0) - own.sum(axis=0) ** 2 / (PRIOR.kappa + n)) / 2
        at_zero = enumeration.log_normal_marginal(np.zeros(n), 0, 0.5, PRIOR.shape, PRIOR.scale)
        constant = at_zero + enumeration.log_similarity(data, list(members), PRIOR)
        constant = PRIOR.mass * special.gamma(n) * np.exp(constant)
        return constant * (scale / PRIOR.scale) ** -(PRIOR.shape + n / 2)

    probability, by_draw = [], 0
    for labels in enumeration.partitions(5):
        joint = weight.copy()
        for k in range(labels.max() + 1):
            joint *= cluster(tuple(np.flatnonzero(labels == k)))
        probability.append(joint.sum())
        by_draw = by_draw + joint
    by_draw /= by_draw.sum()
    values = summaries(baseline, effect, slope)
    means = by_draw @ values
    return (
        np.divide(probability, sum(probability)),
        means,
        np.sqrt(by_draw**2 @ (values - means) ** 2),
    )


def summaries(baseline, effect, slope):
    return np.column_stack([baseline, baseline**2, effect, effect**2, effect == 0, slope, slope**2])


def flat(draws):
    return [values.reshape(-1, *values.shape[2:]) for values in draws.coefficients().values()]


@pytest.mark.parametrize("extra_moves", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_the_posterior_of_partitions_and_coefficients(case, extra_moves):
    draws = ppmx_core.sample(**CASES[case], prior=PRIOR, draws=10_000, extra_moves=extra_moves)
    probability, means, error = exact(case)
    assert enumeration.matches(draws.partitions, probability)
    assert near(summaries(*flat(draws)), means, error)


def test_the_jacobian_in_a_lopsided_stratum():
    """One cluster that is known, so that effect and slope can be summed over a grid."""
    exposed = np.arange(24) < 4
    y = np.where(exposed, 1.5 + 2.5 * np.sin(np.arange(24)), 0.8 * np.cos(np.arange(24)))
    effect, slope = np.meshgrid(np.arange(-300, 401) / 100, np.linspace(-2.5, 3.5, 401))
    prior = 0
    for (k,), chance in component_chances(np.zeros((1, 1)), 1).items():
        for common in table.COMMON_DEVIATIONS:
            deviation = np.hypot(FOLLOWS[k] * common, DEVIATIONS[k])
            prior = prior + chance * (stats.norm.pdf(effect, 0, deviation or 1e-4) * 0.01).clip(
                max=1
            )
    prior = prior * stats.norm.pdf(slope, 0.5, 0.7) * (np.abs(effect * slope) <= 0.9)
    shift = effect[..., None] * (exposed - exposed.mean())
    stretch = np.abs(1 - slope[..., None] * shift) + 1e-99
    residual = stretch * y - effect[..., None] * exposed
    laws = [stats.multivariate_normal(cov=np.eye(24) + 1 + s**2) for s in table.LEVEL_DEVIATIONS]
    weight = prior * sum(law.pdf(residual) for law in laws)
    values = np.stack([effect, slope, effect * slope, effect == 0], axis=-1)

    known = Prior(mass=1e-300, kappa=1e15, shape=1e8, scale=1e8)
    effects = Effects(exposed, np.ones((1, 24)), [0], 1, 0.5, 0.7)
    draws = ppmx_core.sample(
        y, effects=effects, prior=known, draws=10_000, start=np.zeros(24), extra_moves=False
    )
    _, effect, slope = (one.ravel() for one in flat(draws))
    seen = np.column_stack([effect, slope, effect * slope, effect == 0])
    assert near(seen, np.average(values, (0, 1), weight * stretch.prod(axis=-1)), 1e-3)
    quadratic = np.exp(-0.5 * ((1 - stretch) ** 2).sum(axis=-1))  # What the proposals assume.
    assert not near(seen, np.average(values, (0, 1), weight * quadratic), 1e-3)


def test_paths_threads_and_extensions_give_the_same_draws():
    whole = ppmx_core.sample(**CASES["everything"], warmup=5, draws=60, threads=1)
    for path in ppmx_core.vector_paths():
        parts = ppmx_core.sample(**CASES["everything"], warmup=5, draws=25, vector_path=path)
        parts = parts.extend(35)
        assert (parts.partitions == whole.partitions).all()
        assert all(map(np.array_equal, flat(parts), flat(whole)))


def mixtures(draws, code, exposed, strata):
    """For one patient: each draw's weights, and distributions of the residual, and warp."""
    clusters, codes = draws.clusters(), np.ravel(Y["categorical"])
    stretch, offset = warp(OVERLAPPING, flat(draws), np.array([exposed]), np.c_[strata])
    new = stats.t(2 * PRIOR.shape, 0, (PRIOR.scale / PRIOR.shape * (1 + 1 / PRIOR.kappa)) ** 0.5)
    for k, labels in enumerate(draws.partitions[0]):
        mean, variance = (clusters[key][clusters["draw"] == k] for key in ("mean", "variance"))
        n, same = np.bincount(labels), np.bincount(labels, codes == code)
        weights = np.append(n * (same + 0.3) / (n + 0.6), PRIOR.mass / 2)
        old = stats.norm(mean - PRIOR.mean, variance**0.5)

        def survival(y, weights=weights, old=old, k=k):
            point = stretch[k] * (y - PRIOR.mean) - offset[k]
            return np.c_[old.sf(point[:, None]), new.sf(point)] @ weights / weights.sum()

        yield survival


def test_predictions():
    draws = ppmx_core.sample(**Y, effects=OVERLAPPING, prior=PRIOR, chains=1, draws=12, thin=5)
    assert 0 < (draws.coefficients()["effect"] == 0).mean() < 1
    codes, strata = [0, 1, 1, 0], np.array([[1, 0, 1, 1], [0, 1, 1, 0], [0, 0, 1, 0]])
    grid = np.sinh(np.linspace(-6, 6, 6001))
    middles, curves, arms = (grid[1:] + grid[:-1]) / 2, [], []
    for exposed in (0, 1):
        arms.append(new := draws.predict(codes, exposed=[exposed] * 4, strata=strata))
        each = [
            list(mixtures(draws, *one)) for one in zip(codes, [exposed] * 4, strata.T, strict=True)
        ]
        points = np.array([-3, 0.4, 25])
        at_points = np.array([[survival(points) for survival in one] for one in each])
        np.testing.assert_allclose(new.survival(points), at_points.mean(axis=1))
        hazards = new.cumulative_hazard(points, np.eye(4))[0]
        np.testing.assert_allclose(hazards, -np.log(at_points).swapaxes(0, 1))
        curves.append(np.array([[survival(grid) for survival in one] for one in each]))
        mass = -np.diff(curves[-1]).mean(axis=1)
        np.testing.assert_allclose(new.mean(), mass @ middles, atol=1e-4)
        capped = mass @ np.exp(0.7 * np.minimum(middles, 1.5))
        np.testing.assert_allclose(new.restricted_mean(1.5, scale=0.7), capped, atol=1e-4)
    exceeds = (-np.diff(curves[0]) * (curves[1][..., 1:] + curves[1][..., :-1]) / 2).sum(axis=-1)
    np.testing.assert_allclose(arms[1].superiority(arms[0]), exceeds.mean(axis=1), atol=1e-5)


def test_the_log_likelihood_is_that_of_the_prediction():
    """With no chance of joining another patient, leaving one out changes nothing."""
    data = Y | {"censored": [0, 1, 1, 1, 0], "upper": [0, np.inf, -0.2, 30, 0]}
    draws = ppmx_core.sample(**data, effects=OVERLAPPING, prior=Prior(mass=1e200), draws=20)
    stretch, offset = warp(OVERLAPPING, flat(draws))
    law = stats.t(4, offset / stretch, (0.25 * 11) ** 0.5 / stretch)
    between = law.sf(data["y"]) - law.sf(np.where(data["censored"], data["upper"], np.inf))
    expected = np.where(data["censored"], np.log(between), law.logpdf(data["y"]))
    np.testing.assert_allclose(draws.log_likelihood().reshape(-1, 5), expected)


@pytest.mark.parametrize(
    "bounds", [(-3, 2), (-0.5, 1.2), (-0.1, 2), (0.3, 0.31), (1, 4), (-9, -8), (40, 40.01)]
)
def test_values_imputed_in_an_interval_follow_the_truncated_normal(bounds):
    standard_normal = Prior(mass=1e-300, kappa=1e15, shape=1e8, scale=1e8)
    lower, upper = np.tile(bounds, (3000, 1)).T
    settings = {"chains": 1, "warmup": 0, "draws": 1, "start": np.zeros(3000)}
    draws = ppmx_core.sample(lower, np.ones(3000), prior=standard_normal, upper=upper, **settings)
    deviation = np.sqrt(draws.clusters()["variance"][0])
    law = stats.truncnorm(*np.divide(bounds, deviation), scale=deviation)
    assert stats.kstest(draws.extend(1)._states[0].y, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"effects": 1}, "Give a ppmx_core.Effects"),
        ({"effects": replace(APART, exposed=[0, 1])}, r"Give flags as \(5,\) and \(strata, 5\)"),
        ({"effects": replace(APART, strata=np.eye(5)[:3])}, "Patient 3 is in no stratum"),
        ({"effects": replace(APART, families=[0, 1])}, "a row for each of the 3 strata"),
        ({"effects": replace(APART, scale=0)}, "scale is 0"),
        ({"upper": [1, 2]}, "upper has shape"),
        ({"upper": [9, 1.3, 9, 9, 9]}, r"upper\[1\] is 1.3"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        ppmx_core.sample(**CASES["everything"] | changes)


def test_predictions_need_strata_exactly_when_the_fit_had_them():
    plain, draws = (ppmx_core.sample(**data, draws=2) for data in (Y, CASES["shift"]))
    with pytest.raises(InputError, match="Give exposed and strata"):
        draws.predict([0])
    with pytest.raises(InputError, match="Give the 3 of the fit"):
        draws.predict([0], exposed=[1], strata=[[1]])
    with pytest.raises(InputError, match="categorical has shape"):
        draws.predict([0, 1], exposed=[1], strata=[[1]] * 3)
    with pytest.raises(InputError, match="Leave out exposed"):
        plain.predict([0], exposed=[1], strata=[[1]])
    with pytest.raises(InputError, match="needs effects"):
        plain.coefficients()
