"""Helpers of kernels, which compile quickly and cost nothing to call."""

from numba.extending import register_jitable

#: LLVM inlines such a function. Numba's own ``inline="always"`` analyses the whole caller again at
#: each call, which takes longer than the rest of compiling. Called from Python, it is plain Python.
inlined = register_jitable(forceinline=True, error_model="numpy", no_cfunc_wrapper=True)
