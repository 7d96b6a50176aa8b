"""Declare the interface of the vector kernels, and choose among their builds."""
