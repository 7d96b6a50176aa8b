"""Check the prior and the data, and encode them for the kernels."""
