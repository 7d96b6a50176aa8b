"""The regressions: a trial put on the sampler's scale, and predictions brought back."""
