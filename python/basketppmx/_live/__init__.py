"""This part allocates the patients of a live trial, and keeps and verifies its log."""
