"""Defines the decorators for kernels' helper functions, which compile quickly."""

import numba
from numba.extending import register_jitable

#: Makes a function callable from kernels, and has LLVM inline it. Numba's ``inline="always"`` would
#: analyse the whole caller again at each call, which takes longer than the rest of compiling.
#: When Python calls the function, it runs as plain Python.
inlined = register_jitable(forceinline=True, error_model="numpy", no_cfunc_wrapper=True)
#: Makes a large function callable from kernels alone. Its code is cached as part of theirs, so it
#: needs neither a file of its own nor the wrappers through which Python would call it.
subroutine = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
