"""This part simulates trials: one trial, a study of many, their engines, and tuning a design."""
