"""Declare the types of kernel.pyx."""

class Kernel:
    """A kernel makes the moves that use vector instructions. Each build has its own subclass."""

def processor_paths() -> tuple[str, ...]:
    """Return the vector paths that the processor and operating system support, widest first."""

def checks_bounds() -> bool:
    """Return whether this build checks indices, by reading just past the end of a view."""
