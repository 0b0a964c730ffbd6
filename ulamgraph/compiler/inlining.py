"""Defines the decorator for kernels' helper functions, which compile quickly and are inlined."""

from numba.extending import register_jitable

#: Makes a function callable from kernels, and has LLVM inline it. Numba's ``inline="always"`` would
#: analyse the whole caller again at each call, which takes longer than the rest of compiling.
#: When Python calls the function, it runs as plain Python.
inlined = register_jitable(forceinline=True, error_model="numpy", no_cfunc_wrapper=True)
