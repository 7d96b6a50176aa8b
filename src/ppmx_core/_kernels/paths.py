"""Choose among the builds of the vector kernels."""

from __future__ import annotations

from functools import cache
from importlib import import_module
from importlib.util import find_spec

from ppmx_core._checks import InputError
from ppmx_core._kernels.kernel import Kernel, processor_paths


@cache
def vector_paths() -> tuple[str, ...]:
    """List the instruction sets that this build can use on this processor, fastest first.

    All give the same draws for a seed.

    Examples
    --------
    >>> vector_paths()[-1]
    'portable'
    """
    return tuple(path for path in processor_paths() if find_spec(f"ppmx_core._moves.kernel_{path}"))


def check_path(path: str | None) -> str:
    """Return the vector path to use, which by default is the fastest that this machine has."""
    if path is None:
        return vector_paths()[0]
    if path not in vector_paths():
        raise InputError(
            f"vector_path is {path!r}. On this machine, choose from {', '.join(vector_paths())}."
        )
    return path


@cache
def kernel_for(path: str) -> Kernel:
    """Return the kernel of a path.

    Draws that are unpickled on an older processor get that processor's best kernel instead.
    """
    usable = path if path in vector_paths() else vector_paths()[0]
    kernel: Kernel = import_module(f"ppmx_core._moves.kernel_{usable}").VectorKernel()
    return kernel
