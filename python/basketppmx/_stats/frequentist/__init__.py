"""Estimates and tests of groups on their own patients, with no model and nothing borrowed."""
