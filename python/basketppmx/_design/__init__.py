"""A `Design` says what a trial will do, a `Scenario` what may be true, and a file holds both."""
