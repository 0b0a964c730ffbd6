"""Hides the remarks that LLVM prints while it compiles a user's function."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from numba.core.compiler_lock import global_compiler_lock


@contextmanager
def without_remarks() -> Iterator[None]:
    """Filter LLVM's "loop not vectorized" remarks out of standard error during the block.

    LLVM has no switch to turn them off. Any other output is written when the block ends.
    """
    with global_compiler_lock, ExitStack() as stack:
        try:
            captured, real_stderr = stack.enter_context(tempfile.TemporaryFile()), os.dup(2)
        except OSError:  # There is no standard error, or no temporary file can be made.
            yield
            return
        os.dup2(captured.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(real_stderr, 2)
            os.close(real_stderr)
            captured.seek(0)
            if rest := re.sub(rb"remark: .*loop not vectorized.*\n", b"", captured.read()):
                os.write(2, rest)
