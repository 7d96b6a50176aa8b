"""This part presents a result as a page, with its figures."""
