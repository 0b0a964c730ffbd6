"""Hides the remarks that LLVM prints while it compiles a user's function."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from numba.core.compiler_lock import global_compiler_lock


@contextmanager
def without_remarks() -> Iterator[None]:
    """LLVM tells standard error of each loop that it cannot vectorise, and has no switch for that.

    Whatever else is written there meanwhile is passed on afterwards.
    """
    with global_compiler_lock, ExitStack() as stack:
        try:
            held, original = stack.enter_context(tempfile.TemporaryFile()), os.dup(2)
        except OSError:  # There is no standard error, or nowhere to hold it.
            yield
            return
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(original, 2)
            os.close(original)
            held.seek(0)
            if rest := re.sub(rb"remark: .*loop not vectorized.*\n", b"", held.read()):
                os.write(2, rest)
