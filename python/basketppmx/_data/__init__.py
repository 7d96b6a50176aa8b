"""This part has the numerical types of a trial's data, and reads them from a table."""
