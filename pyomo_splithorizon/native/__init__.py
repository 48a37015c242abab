"""Run plain Python loops over arrays as machine code, by way of LLVM.

In: a function in the small part of Python that `translate` lists. Out: a function with the same
result that runs a hundred times as fast, and without the interpreter's lock. Numba does the same
for far more of Python, but takes about twenty times as long to compile the store tables' loops.
"""

from .machine_code import compiled, held

__all__ = ["compiled", "held"]
