"""The charts and plots of an analysis and of a study."""
