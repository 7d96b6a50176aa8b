"""The interface of the vector kernels, and the choice among their builds."""
