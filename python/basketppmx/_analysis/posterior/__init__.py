"""From a `Trial` to its `Posterior`."""
