"""Check that the plain sampler, against which ours is timed, draws from the same posterior."""

import numpy as np

import enumeration
import plain_sampler
from ppmx_core import Prior


def test_the_baseline_samples_the_same_posterior():
    data = {
        "y": np.array([-1.2, -0.7, 0.1, 0.3, 0.9]),
        "categorical": np.array([[0], [0], [0], [1], [1]]),
        "continuous": np.array([[0.3], [-0.8], [0.1], [1.2], [0.5]]),
    }
    labels = plain_sampler.sample(**data, sweeps=6000)
    assert enumeration.matches(labels[None], enumeration.posterior(data, Prior()))
