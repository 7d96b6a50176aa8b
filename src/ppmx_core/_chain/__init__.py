"""Start Markov chains, choose what their sweeps do, and run them."""
