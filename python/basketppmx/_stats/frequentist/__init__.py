"""Estimate and test groups on their own patients, with no model and nothing borrowed."""
