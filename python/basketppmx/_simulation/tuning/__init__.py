"""These modules tune a design by simulation: its size, and the constants of its utility."""
