"""Hold the draws, and compute summaries and predictions from them."""
