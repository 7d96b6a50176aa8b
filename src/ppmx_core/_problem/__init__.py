"""What is to be sampled: the prior and the data, checked and encoded for the kernels."""
