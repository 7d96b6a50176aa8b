"""From a design and scenarios to a `Study` of simulated trials, and its calibration."""
