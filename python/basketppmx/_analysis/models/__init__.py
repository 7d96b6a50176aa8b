"""The regressions put a trial on the sampler's scale, and bring its predictions back."""
