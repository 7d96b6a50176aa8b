"""This package writes the HTML pages of a trial and of a study."""
