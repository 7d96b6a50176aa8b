"""Any array either gives valid draws or an InputError."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import ppmx_core
from ppmx_core import InputError, Prior

Y = [0.1, -0.4, 1.2]
SHORT = {"chains": 4, "warmup": 3, "draws": 3}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": []}, r"y has shape \(0,\)"),
        ({"y": 1.0}, r"y has shape \(\)"),
        ({"y": [Y]}, r"y has shape \(1, 3\)"),
        ({"y": [0, np.nan, 1]}, r"y\[1\] is nan"),
        ({"y": [0, 1, -np.inf]}, r"y\[2\] is -inf"),
        ({"y": [1e300, 0, 0]}, r"y\[0\] is 1e\+300"),
        ({"y": ["1", "2", "3"]}, "not a rectangular array of real"),
        ({"y": [1j, 0, 0]}, "not a rectangular array of real"),
        ({"y": np.ma.masked_equal([1, 2, 3], 2)}, "masked"),
        ({"censored": [True]}, "censored has shape"),
        ({"censored": [0, 2, 1]}, r"censored\[1\] is 2"),
        ({"categorical": [[0], [1]]}, r"categorical has shape \(2, 1\)"),
        ({"categorical": [[0], [1, 2], [0]]}, "not a rectangular"),
        ({"categorical": [0, -2, 1]}, r"categorical\[1, 0\] is -2"),
        ({"categorical": [0, 0.5, 1]}, r"categorical\[1, 0\] is 0.5"),
        ({"categorical": [0, np.nan, 1]}, "-1 where it is missing"),
        ({"categorical": np.array([0, 2**32, 1], np.uint64)}, r"categorical\[1, 0\]"),
        ({"categorical": [[60_000] * 2] * 3}, "levels in all"),
        ({"categorical": [0, 1, 2], "levels": [2]}, r"categorical\[2, 0\] is 2"),
        ({"categorical": [0, 1, 2], "levels": [3, 3]}, "levels has shape"),
        ({"continuous": [0, np.inf, 1]}, r"continuous\[1, 0\] is inf"),
        ({"continuous": np.zeros((3, 1, 1))}, "continuous has shape"),
        ({"counts": [0, -3, 1]}, r"counts\[1, 0\] is -3"),
        ({"counts": [0, 2**62, 1]}, r"counts\[1, 0\]"),
        ({"counts": [0, 1, 1], "prior": Prior(count_rate=(1, 2))}, "2 count rates for 1"),
        ({"prior": {"mass": 1}}, "Give a ppmx_core.Prior"),
        ({"chains": 0}, "chains is 0"),
        ({"draws": 2.5}, "draws is 2.5"),
        ({"warmup": -1}, "warmup is -1"),
        ({"thin": 0}, "thin is 0"),
        ({"threads": 0}, "threads is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"start": [0, 0, 0, 0]}, "start has shape"),
        ({"start": [[0], [0]]}, "start has shape"),
        ({"start": [0, -5]}, r"start\[1\] is -5"),
        ({"vector_path": "neon"}, "choose from .*portable"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(InputError, match=message):
        ppmx_core.sample(**{"y": Y} | SHORT | change)


@pytest.mark.parametrize("name", ["mass", "kappa", "shape", "scale", "dirichlet", "count_rate"])
@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "1", None, True])
def test_a_prior_out_of_range(name, value):
    with pytest.raises(InputError, match=f"prior's {name} is .* Give a positive number from"):
        Prior(**{name: value})


def test_memory_layout_and_type_do_not_matter():
    rng = np.random.default_rng(0)
    y, codes = rng.integers(-3, 3, 20), rng.integers(3, size=(20, 2))
    plain = ppmx_core.sample(y * 1.0, categorical=codes, continuous=codes * 1.0, **SHORT)
    odd = ppmx_core.sample(
        np.repeat(y, 2).astype(">f4")[::2],
        categorical=np.asfortranarray(codes, np.uint8),
        continuous=np.asfortranarray(codes, object),
        **SHORT,
    )
    np.testing.assert_array_equal(odd.partitions, plain.partitions)


def assert_valid(draws, covariates):
    assert (draws.partitions.max(axis=2) + 1 == draws.n_clusters).all()
    table = draws.clusters()
    assert (table["size"] > 0).all()
    assert np.isfinite(table["mean"]).all()
    assert (table["variance"] > 0).all()
    predictive = draws.predict(**covariates)
    for chance in (predictive.survival(0.3), predictive.superiority(predictive)):
        assert ((chance >= 0) & (chance <= 1)).all()
    assert np.isfinite(draws.log_likelihood()).all()


def within(low, high):
    return st.sampled_from([low, 1.0, high]) | st.floats(low, high)


@st.composite
def extreme_problems(draw):
    n = draw(st.integers(1, 40))
    real = within(-1e15, 1e15) | st.floats(-3, 3)

    def table(dtype, elements, most=3):
        return draw(arrays.arrays(dtype, (n, draw(st.integers(0, most))), elements=elements))

    ranges = dict.fromkeys(
        ["kappa", "scale", "dirichlet", "continuous_kappa", "continuous_scale", "count_rate"],
        within(1e-15, 1e15),
    )
    ranges |= dict.fromkeys(["shape", "continuous_shape", "count_shape"], within(1e-6, 1e8))
    ranges |= {"mass": within(1e-300, 1e300), "mean": real, "continuous_mean": real}
    covariates = {
        "categorical": table(int, st.integers(-1, 3)),
        "continuous": table(float, real | st.just(np.nan), most=8),
        "counts": table(int, st.integers(-1, 3) | st.just(10**6)),
    }
    return covariates, {
        "y": draw(arrays.arrays(float, n, elements=real)),
        "censored": draw(arrays.arrays(bool, n)),
        "prior": Prior(**draw(st.fixed_dictionaries({}, optional=ranges))),
        "vector_path": draw(st.sampled_from(ppmx_core.vector_paths())),
    }


@given(extreme_problems())
def test_extreme_values_give_valid_draws(problem):
    covariates, settings = problem
    assert_valid(
        ppmx_core.sample(**covariates, **settings, chains=4, warmup=20, draws=3), covariates
    )


@given(
    st.sampled_from(["y", "censored", "categorical", "continuous", "counts", "levels", "start"]),
    arrays.arrays(
        arrays.scalar_dtypes() | arrays.unicode_string_dtypes(max_len=2),
        st.sampled_from([(), (0,), (1,), (3,), (3, 0), (3, 1), (3, 2), (4, 3), (3, 1, 1)]),
    ),
)
def test_any_array_is_used_or_refused(name, array):
    arguments = {"y": Y, name: array}
    try:
        draws = ppmx_core.sample(**arguments, **SHORT)
    except InputError as error:
        assert name in str(error)  # noqa: PT017
    else:
        kinds = {"categorical", "continuous", "counts"}
        assert_valid(draws, {name: array} if name in kinds else {})
