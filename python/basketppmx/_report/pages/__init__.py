"""The HTML pages of a trial and of a study."""
