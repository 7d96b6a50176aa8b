"""This part has the statistics that need no model: endpoints, comparisons, estimates and tests."""
