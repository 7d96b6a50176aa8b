"""Test the model with effects against sums and integrals that use none of the sampler's code."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import linalg, special, stats

import enumeration
import ppmx_core
from ppmx_core import Effects, InputError, Prior, _sample
from ppmx_core._chain.schedule import Schedule, Trajectory
from ppmx_core._effects import prior as table
from ppmx_core._effects.effects import check_effects
from ppmx_core._effects.sharing import Sharing

PRIOR = Prior(mass=1.3, mean=0.2, kappa=0.5, shape=2.5, scale=0.6, dirichlet=0.3)
KNOWN = Prior(mass=1e-300, kappa=1e15, shape=1e8, scale=1e8)  # One standard normal cluster.
SHARING = (0.1, 0.15, 0.25, 0.3, 0.2)
FAMILIES = np.array([[0, 0], [0, 1], [1, 1]])
Y = {"y": [-1.0, 1.3, -0.3, 0.9, 0.1], "categorical": [[0], [0], [0], [1], [1]]}
EXPOSED = [0, 1, 0, 1, 1]
APART = Effects(EXPOSED, [[1, 1, 1, 0, 0], [0, 0, 0, 1, 1], [0] * 5], FAMILIES, 0.8)
OVERLAPPING = Effects(
    EXPOSED, [[1, 1, 1, 0, 0], [0, 1, 1, 1, 1], [1, 1, 0, 0, 0]], FAMILIES, 0.8, 0.3, 0.6
)
TERMS = np.array([[-1, 0.5], [0.8, 0.5], [0.4, -1], [1.2, 0], [-1.4, 0]])
STRUCTURED = {"sharing": SHARING, "effect_scale": 1.3, "relative_slope": True, "terms": TERMS}
STRUCTURED |= {"term_chances": [0.4, 1], "term_deviations": [0.9, 0.5]}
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
CASES["terms"] = Y | {"effects": replace(OVERLAPPING, **STRUCTURED | {"relative_slope": False})}
CASES["structured"] = Y | {"effects": replace(CASES["slope"]["effects"], **STRUCTURED)}
CASES["alike"] = Y | {  # Four patients are of one kind, and so become two points.
    "effects": replace(
        CASES["structured"]["effects"], exposed=[0, 1, 0, 0, 0], strata=[[1] * 5, [1] * 5, [0] * 5]
    )
}
CASES["all structured"] = CASES["everything"] | {"effects": replace(OVERLAPPING, **STRUCTURED)}


def normal_mixture(families, occupied, sharing=None):
    """Return the prior of the strata's effects, as chances, means and covariances of normals."""
    n = len(families)
    plan, found = table.plan_for(sharing, sum(occupied), families.shape[1]), []

    def drawn(odds, members, within=0):
        """Yield chance, center, follows and covariance for each component the strata may share."""
        for name, odd in odds.items():
            deviation, follows, center = plan.components[name]
            spread = deviation**2 * np.outer(members, members) + within**2 * np.diag(members)
            yield odd / sum(odds.values()), center * members, follows * members, spread

    def together(*parts):
        for each in itertools.product(*parts):
            chances, *rest = zip(*each, strict=True)
            yield np.prod(chances), *map(sum, rest)

    def family(regime, members):
        def singly(odds):
            return together(*(drawn(odds, one) for one in np.eye(n)[members]))

        odds = regime.active_odds or {}
        active = drawn(odds, members * 1.0, plan.within) if regime.whole else singly(odds)
        for share, options in ((1 - regime.active, singly(regime.odds)), (regime.active, active)):
            yield from ((share * chance, *rest) for chance, *rest in options)

    for regime in plan.regimes:
        codes = families[:, regime.axis - 1] if regime.axis else np.zeros(n)
        options = [
            one
            for one in together(*(family(regime, codes == code) for code in set(codes)))
            if not regime.given_some or np.diag(one[3])[occupied].any()
        ]
        share = regime.weight / sum(one[0] for one in options) / len(plan.commons)
        found += [
            (share * chance, center + mean * follows, spread + sd**2 * np.outer(follows, follows))
            for chance, center, follows, spread in options
            for mean, sd in plan.commons
            if share
        ]
    chances, means, covariances = map(np.array, zip(*found, strict=True))
    assert chances.sum() == pytest.approx(1)
    return chances, means, covariances


def sharing_draws(effects, precision, estimates, draws):
    strata = check_effects(effects, len(effects.exposed))[2]
    sharing = Sharing(table.sharing_table(strata), strata)
    return sharing.sample(precision, precision * estimates, draws, np.arange(5, 9, dtype="u8"))


def near(draws, expected, error=0):
    """Return whether (draws, quantities) have the expected means, by the error of 50 batches."""
    batches = draws.reshape(50, -1, draws.shape[-1]).mean(axis=1)
    spread = np.sqrt(batches.var(axis=0, ddof=1) / 50 + error**2)
    return bool((np.abs(batches.mean(axis=0) - expected) <= 4.5 * spread + 1e-4).all())


def given_estimates(estimates, precision, sharing, occupied=(True, True, True)):
    """Return the posterior means of `shared_summaries`, for effects on a scale of 0.8."""
    chances, means, covariances = normal_mixture(FAMILIES, list(occupied), sharing)
    means, prior = 0.8 * means, 0.64 * covariances
    inverse = np.linalg.inv(prior + np.diag(1 / precision))
    pull = np.einsum("kij,kj->ki", inverse, estimates - means)
    logs = (
        np.log(chances) + (np.linalg.slogdet(inverse)[1] - (pull * (estimates - means)).sum(1)) / 2
    )
    mean = means + np.einsum("kij,kj->ki", prior, pull)
    second = prior - prior @ inverse @ prior + mean[:, None] * mean[..., None]
    equal = np.isclose(prior[:, 0, 0] + prior[:, 1, 1], 2 * prior[:, 0, 1])
    values = mean, second.reshape(-1, 9), np.einsum("kii->ki", prior) == 0, equal
    return special.softmax(logs) @ np.column_stack(values)


def shared_summaries(draws):
    second = (draws[:, None] * draws[..., None]).reshape(-1, 9)
    return np.column_stack([draws, second, draws == 0, draws[:, 0] == draws[:, 1]])[100:]


@pytest.mark.parametrize("sharing", [None, SHARING, (0, 0, 0, 1, 0)])
@pytest.mark.parametrize(
    "estimates", [[0, 0, 0], [0.5, 0.6, 0.2], [1.5, 1.2, -0.1], [-1.2, 0.3, 1.4], [40, 41, 0]]
)
def test_effects_given_their_likelihood(estimates, sharing):
    precision, effects = np.array([12.0, 30, 5]), replace(OVERLAPPING, sharing=sharing)
    seen = shared_summaries(sharing_draws(effects, precision, estimates, 30_100))
    assert near(seen, given_estimates(estimates, precision, sharing))


@pytest.mark.parametrize("planted", [{"within": 0}, {"whole": False}, {"given_some": False}])
def test_that_check_rejects_another_way_of_sharing(planted, monkeypatch):
    precision, estimates = np.array([12.0, 30, 5]), [0.3, 0.5, 0]
    seen = sharing_draws(replace(OVERLAPPING, sharing=SHARING), precision, estimates, 150_100)
    plan = table.plan_for(SHARING, 3, 2)
    if "within" in planted:
        plan = plan._replace(**planted)
    else:
        plan = plan._replace(regimes=[one._replace(**planted) for one in plan.regimes])
    monkeypatch.setattr(table, "plan_for", lambda *_: plan)
    assert not near(shared_summaries(seen), given_estimates(estimates, precision, SHARING))


def test_the_odds_of_no_effect_are_its_prior_chance_whatever_an_empty_stratum_has():
    draws = sharing_draws(replace(APART, sharing=(3, 1, 2, 2, 2)), 0, np.zeros(3), 20_000)
    assert near(~draws[:, :2].any(axis=1, keepdims=True), 0.3)


@pytest.mark.parametrize("sharing", [None, (1, 1, 1, 1)])
def test_thousands_of_strata_do_not_underflow(sharing):
    estimates = np.tile([0, 0, 0, 1.0], 1000)
    effects = Effects([1], np.ones((4000, 1)), np.arange(4000) // 2000, sharing=sharing)
    assert np.abs(sharing_draws(effects, 400, estimates, 5)[-1] - estimates).max() < 0.25


def mean_exposures(effects):
    weights = np.divide(effects.strata, np.sum(effects.strata, axis=0))
    return np.array([np.average(effects.exposed, weights=w) if w.any() else 0.5 for w in weights])


def warp(effects, coefficients, exposed=None, strata=None, terms=None):
    """Return each draw's stretch and offset for each fitted patient, or for new ones if given."""
    baseline, effect, slope, *betas = coefficients
    weights = np.divide(effects.strata, np.sum(effects.strata, axis=0))
    means = mean_exposures(effects)
    if exposed is not None:
        weights = np.divide(strata, np.sum(strata, axis=0))
    shift = effect @ (
        weights * ((effects.exposed if exposed is None else exposed) - means[:, None])
    )
    level, stretch = baseline @ weights, 1 - slope[:, None] * shift
    if betas:
        level = level + betas[0] @ (effects.terms if terms is None else terms).T
    return stretch, (stretch * level if effects.relative_slope else level) + shift


@cache
def exact(case):
    """Return each partition's probability, and the posterior means with their errors.

    They come from weighting draws from the prior.
    """
    data, rng, size = CASES[case], np.random.default_rng(1), 600_000
    effects = data["effects"]
    chances, means, covariances = normal_mixture(
        FAMILIES, np.any(effects.strata, 1), effects.sharing
    )
    values, vectors = np.linalg.eigh(covariances)
    roots = vectors * np.sqrt(values.clip(0))[:, None] * covariances.any(axis=2)[..., None]
    chosen = rng.choice(len(chances), size, p=chances)
    effect = means[chosen] + np.einsum("kij,kj->ki", roots[chosen], rng.normal(size=(size, 3)))
    effect *= effects.scale * effects.effect_scale
    spread = rng.choice(table.LEVEL_DEVIATIONS, (size, 1))
    level = effects.scale * rng.normal(rng.normal(size=(size, 1)), spread, (size, 3))
    baseline = level + effect * mean_exposures(effects)
    slope = rng.normal(effects.slope_mean, effects.slope_deviation, size) / effects.scale
    coefficients = [baseline, effect, slope]
    if effects.terms is not None:
        included = rng.random((size, 2)) < effects.term_chances
        coefficients.append(
            effects.scale * included * rng.normal(0, effects.term_deviations, (size, 2))
        )
    stretch, offset = warp(effects, coefficients)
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
    values = summaries(*coefficients)
    means = by_draw @ values
    return (
        np.divide(probability, sum(probability)),
        means,
        np.sqrt(by_draw**2 @ (values - means) ** 2),
    )


def summaries(*coefficients):
    values = np.column_stack(coefficients)
    return np.column_stack([values, values**2, values == 0])


def flat(draws):
    return [values.reshape(-1, *values.shape[2:]) for values in draws.coefficients().values()]


@pytest.mark.parametrize("case", CASES)
def test_the_posterior_of_partitions_and_coefficients(case, monkeypatch):
    """All kinds of sweep are in one test, so that one process finds the exact posterior."""
    probability, means, error = exact(case)
    given_weights = Schedule((), 0.3, 0.4, Trajectory(0.3, 4, 0.4, 0.8, 0.3))
    plans = [lambda *_: Schedule(), _sample.default_schedule, lambda *_: given_weights]
    for plan in plans[: 2 if "continuous" in CASES[case] else 3]:
        monkeypatch.setattr(_sample, "default_schedule", plan)
        draws = ppmx_core.sample(**CASES[case], prior=PRIOR, draws=10_000)
        assert enumeration.matches(draws.partitions, probability), plans.index(plan)
        assert near(summaries(*flat(draws)), means, error), plans.index(plan)


@pytest.mark.parametrize(
    "planted",
    [{"relative_slope": False}, {"term_chances": [0.5, 1]}, {"term_deviations": [0.9, 0.6]}],
)
def test_that_check_rejects_other_terms_and_slopes(planted):
    effects = replace(CASES["structured"]["effects"], **planted)
    draws = ppmx_core.sample(**Y, effects=effects, prior=PRIOR, draws=10_000)
    assert not near(summaries(*flat(draws)), *exact("structured")[1:])


def test_terms_that_are_too_many_to_visit_in_every_sweep():
    """One known cluster and a known baseline make orthogonal terms independent, in closed form."""
    n, count = 512, 240
    terms = linalg.hadamard(n)[:, 2 : 2 + count] / np.sqrt(n)
    scores = np.resize([0, 1.5, 2.5], count)
    effects = Effects(np.arange(n) % 2, np.ones((1, n)), terms=terms, term_deviations=2)
    draws = ppmx_core.sample(
        terms @ scores, effects=effects, prior=KNOWN, warmup=100, start=np.zeros(n)
    )
    values = flat(draws)[-1].reshape(4000, -1, 3)
    chance = 1 / (1 + stats.norm.pdf(scores[:3]) / stats.norm.pdf(scores[:3], 0, np.sqrt(5)))
    seen = np.hstack([(values != 0).mean(axis=1), values.mean(axis=1)])
    assert near(seen, np.append(chance, chance * 0.8 * scores[:3]))


@pytest.mark.parametrize("far", [-1e12, -1e8, 1e12])
def test_an_outlier_in_a_cluster_of_its_own_says_nothing_of_effects(far):
    """The lowest patient comes first, and sums centered on that outlier would lose their digits.

    The nearer outlier is 100. Beside one of 10,000, a chain can take long to find the effect.
    """
    exposed = np.arange(600) % 2
    y = np.random.default_rng(0).normal(exposed, 0.7)
    effects = Effects(exposed, np.ones((1, 600)), slope_deviation=0.3)
    settings = {"effects": effects, "warmup": 300, "draws": 1200, "start": np.arange(600) < 2}
    near_by, far_off = (
        np.column_stack(flat(ppmx_core.sample(np.r_[[x, 2 * x], y[2:]], **settings))[1:])
        for x in (np.sign(far) * 100, far)
    )
    np.testing.assert_allclose(far_off.mean(axis=0), near_by.mean(axis=0), atol=0.015)
    np.testing.assert_allclose(far_off.std(axis=0), near_by.std(axis=0), rtol=0.1)


def test_a_relative_slope_where_the_anchor_is_far_from_the_level():
    """With one known cluster and few patients, baseline and effect can be summed over a grid."""
    exposed, y = np.array([1, 0, 0, 0]), np.array([6, -1, 0.5, 0])
    baseline, effect = np.meshgrid(np.arange(-150, 251) / 50, np.arange(-89.5, 90) / 100)
    plan = table.plan_for((0, 1, 0), 1, 0)
    prior = sum(
        one.weight * stats.norm.pdf(effect, mean, np.hypot(sd, plan.components[name].deviation))
        for one in plan.regimes
        for name in one.odds
        for mean, sd in plan.commons
    )
    level = baseline - effect / 4
    prior *= sum(stats.norm.pdf(level, 0, np.hypot(1, one)) for one in table.LEVEL_DEVIATIONS)
    shift = effect[..., None] * (exposed - 0.25)

    def expected(pivot):
        residual = y - baseline[..., None] - shift * (1 + y - pivot)
        weight = prior * (stats.norm.pdf(residual) * (1 - shift)).prod(axis=-1)
        return np.average(np.stack([baseline, effect, baseline * effect], -1), (0, 1), weight)

    effects = Effects(exposed, np.ones((1, 4)), None, 1, 1, relative_slope=True, sharing=(0, 1, 0))
    draws = ppmx_core.sample(y, effects=effects, prior=KNOWN, draws=20_000, start=np.zeros(4))
    own, moved, _ = (one.ravel() for one in flat(draws))
    seen = np.column_stack([own, moved, own * moved])
    assert near(seen, expected(baseline[..., None]), 2e-4)
    assert not near(seen, expected(y.mean()), 2e-4)  # What the proposals assume.


def test_the_jacobian_in_a_lopsided_stratum():
    """There is one known cluster, so effect and slope can be summed over a grid."""
    exposed = np.arange(24) < 4
    y = np.where(exposed, 1.5 + 2.5 * np.sin(np.arange(24)), 0.8 * np.cos(np.arange(24)))
    effect, slope = np.meshgrid(np.arange(-300, 401) / 100, np.linspace(-2.5, 3.5, 401))
    chances, _, variances = normal_mixture(np.zeros((1, 1)), [True])
    prior = sum(
        chance * (stats.norm.pdf(effect, 0, variance**0.5 or 1e-4) * 0.01).clip(max=1)
        for chance, variance in zip(chances, variances.ravel(), strict=True)
    )
    prior = prior * stats.norm.pdf(slope, 0.5, 0.7) * (np.abs(effect * slope) <= 0.9)
    shift = effect[..., None] * (exposed - exposed.mean())
    stretch = np.abs(1 - slope[..., None] * shift) + 1e-99
    residual = stretch * y - effect[..., None] * exposed
    laws = [stats.multivariate_normal(cov=np.eye(24) + 1 + s**2) for s in table.LEVEL_DEVIATIONS]
    weight = prior * sum(law.pdf(residual) for law in laws)
    values = np.stack([effect, slope, effect * slope, effect == 0], axis=-1)

    effects = Effects(exposed, np.ones((1, 24)), [0], 1, 0.5, 0.7)
    draws = ppmx_core.sample(
        y, effects=effects, prior=KNOWN, draws=10_000, start=np.zeros(24), extra_moves=False
    )
    _, effect, slope = (one.ravel() for one in flat(draws))
    seen = np.column_stack([effect, slope, effect * slope, effect == 0])
    assert near(seen, np.average(values, (0, 1), weight * stretch.prod(axis=-1)), 1e-3)
    quadratic = np.exp(-0.5 * ((1 - stretch) ** 2).sum(axis=-1))  # What the proposals assume.
    assert not near(seen, np.average(values, (0, 1), weight * quadratic), 1e-3)


@pytest.mark.parametrize("case", ["everything", "all structured"])
def test_paths_threads_and_extensions_give_the_same_draws(case):
    whole = ppmx_core.sample(**CASES[case], warmup=5, draws=60, threads=1)
    for path in ppmx_core.vector_paths():
        parts = ppmx_core.sample(**CASES[case], warmup=5, draws=25, vector_path=path)
        parts = parts.extend(35)
        assert (parts.partitions == whole.partitions).all()
        assert all(map(np.array_equal, flat(parts), flat(whole)))


def mixtures(draws, effects, code, exposed, strata, terms):
    """Yield one new patient's survival function for each draw, from its clusters and its warp."""
    clusters, codes = draws.clusters(), np.ravel(Y["categorical"])
    stretch, offset = warp(effects, flat(draws), np.array([exposed]), np.c_[strata], terms[None])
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


EITHER = pytest.mark.parametrize("effects", [OVERLAPPING, replace(OVERLAPPING, **STRUCTURED)])


@EITHER
def test_predictions(effects):
    terms = np.empty((4, 0)) if effects.terms is None else TERMS[1:] / 2
    draws = ppmx_core.sample(**Y, effects=effects, prior=PRIOR, chains=1, draws=12, thin=5)
    assert 0 < (draws.coefficients()["effect"] == 0).mean() < 1
    codes, strata = [0, 1, 1, 0], np.array([[1, 0, 1, 1], [0, 1, 1, 0], [0, 0, 1, 0]])
    grid = np.sinh(np.linspace(-6, 6, 6001))
    middles, curves, arms = (grid[1:] + grid[:-1]) / 2, [], []
    for exposed in (0, 1):
        arms.append(new := draws.predict(codes, exposed=[exposed] * 4, strata=strata, terms=terms))
        each = [
            list(mixtures(draws, effects, *one))
            for one in zip(codes, [exposed] * 4, strata.T, terms, strict=True)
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


@EITHER
def test_the_log_likelihood_is_that_of_the_prediction(effects):
    """No patient can join another's cluster, so leaving one out changes nothing."""
    data = Y | {"censored": [0, 1, 1, 1, 0], "upper": [0, np.inf, -0.2, 30, 0]}
    draws = ppmx_core.sample(**data, effects=effects, prior=Prior(mass=1e200), draws=20)
    stretch, offset = warp(effects, flat(draws))
    law = stats.t(4, offset / stretch, (0.25 * 11) ** 0.5 / stretch)
    between = law.sf(data["y"]) - law.sf(np.where(data["censored"], data["upper"], np.inf))
    expected = np.where(data["censored"], np.log(between), law.logpdf(data["y"]))
    np.testing.assert_allclose(draws.log_likelihood().reshape(-1, 5), expected)


@pytest.mark.parametrize(
    "bounds", [(-3, 2), (-0.5, 1.2), (-0.1, 2), (0.3, 0.31), (1, 4), (-9, -8), (40, 40.01)]
)
def test_values_imputed_in_an_interval_follow_the_truncated_normal(bounds):
    lower, upper = np.tile(bounds, (3000, 1)).T
    settings = {"chains": 1, "warmup": 0, "draws": 1, "start": np.zeros(3000)}
    draws = ppmx_core.sample(lower, np.ones(3000), prior=KNOWN, upper=upper, **settings)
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
        ({"effects": replace(APART, sharing=[1, 1, 1])}, r"sharing is .* Give 5 number"),
        ({"effects": replace(APART, sharing=[0] * 5)}, "all zeros"),
        ({"effects": replace(APART, terms=TERMS[1:])}, "terms has shape"),
        ({"effects": replace(APART, terms=TERMS * np.nan)}, r"terms\[0, 0\] is nan"),
        ({"effects": replace(APART, terms=TERMS, term_chances=2)}, "term_chances is 2"),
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
    with pytest.raises(InputError, match="terms has 1 columns"):
        draws.predict([0], exposed=[1], strata=[[1]] * 3, terms=[[1]])
    with pytest.raises(InputError, match="Leave out exposed"):
        plain.predict([0], exposed=[1], strata=[[1]])
    with pytest.raises(InputError, match="needs effects"):
        plain.coefficients()
