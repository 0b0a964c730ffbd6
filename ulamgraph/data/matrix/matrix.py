"""A matrix that another tool made: whether it holds counts or probabilities, and what it loses."""

import hashlib
import os
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ulamgraph.arrays import Floats, Mask
from ulamgraph.assemble import index_type
from ulamgraph.data.matrix import entries, matrix_files, rounding
from ulamgraph.data.matrix.entries import Entries
from ulamgraph.data.readers import frames
from ulamgraph.errors import InputError
from ulamgraph.network import Amounts, Network, stored_arrays
from ulamgraph.partitions.labels import Labels
from ulamgraph.phrasing import either
from ulamgraph.progress import log

Links = tuple[sparse.csr_array, Amounts | None]


class Matrix:
    """A file, an array, a SciPy sparse matrix or a DataFrame, read and checked.

    Entry (i, j) goes from state i to state j, or with ``transpose`` from j to i.
    """

    def __init__(self, source: Any, transpose: bool = False) -> None:
        self._label, self._transpose, self.paths = "the matrix", transpose, []
        if isinstance(source, str | os.PathLike):
            path, name = matrix_files.split_name(os.fspath(source))
            self._label, self.paths = f"the matrix in {source}", [path.absolute()]
            found = matrix_files.read(path, name)
        else:
            found = self._from_memory(source)
        if transpose:
            found = replace(found, rows=found.columns, columns=found.rows, lost=None)
        self._states = found.states
        links, lost = self._links(found)
        if n_empty := ((np.diff(links.indptr) == 0) & (lost is None or lost == 0)).sum():
            log.warning(
                "%s of the %s rows are all 0. They are dead ends, which most analyses leave out; "
                "a state that absorbs needs a 1 on the diagonal.",
                f"{n_empty:,}",
                f"{len(self._states):,}",
            )
        lost = lost if lost is not None and lost.any() else None
        self.network = Network(Labels(int(found.states[-1]) + 1), found.states, links, lost)

    @property
    def content(self) -> str:
        """A hash of its numbers, so that it does not depend on how they were saved."""
        digest = hashlib.sha256(self.network.links.dtype.kind.encode())
        for array in stored_arrays(self.network):
            digest.update(array.data)
        return digest.hexdigest()

    def _from_memory(self, source: Any) -> Entries:
        try:
            if sparse.issparse(source):
                return entries.from_sparse(self._label, source)
            if frames.is_frame(source) and source.ndim == 2:
                names = ([*map(str, own)] for own in (source.index, source.columns))
                values = source.to_numpy(None if all(source.dtypes == "float32") else float)
                return entries.from_table(self._label, values, *names)
            return entries.from_dense(self._label, np.asanyarray(source))
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(
                "A matrix is a file, a square array of numbers or a SciPy sparse matrix, and this "
                f"is none ({error})."
            ) from error

    def _links(self, found: Entries) -> Links:
        with np.errstate(all="ignore"):
            self._require_positive(found, values := found.values.astype(float))
            total = values.sum()
        if not np.isfinite(total):
            raise InputError(f"The entries of {self._label} are too large to add up; scale them.")
        if not total and (found.lost is None or not found.lost.any()):
            raise InputError(f"Every entry of {self._label} is 0, so it has no transition.")
        if found.lost is not None and found.lost.dtype.kind == "i":
            return _csr(found, found.values.astype(np.int64)), found.lost
        matrix = _csr(found, values)
        if found.lost is not None and (lost := _stated_loss(matrix, found.lost)) is not None:
            return matrix, lost
        sums = matrix.sum(axis=1)
        is_whole = total < 2**62 and not (values % 1).any()
        if is_whole and sums.max() > 1:
            self._mention_columns(matrix, sums, 1, 100)
            log.info("Taking %s as counts, of %s transitions.", self._label, f"{int(total):,}")
            return _csr(found, found.values.astype(np.int64)), None
        return self._probabilities(matrix, sums, found.values.dtype)

    def _require_positive(self, found: Entries, values: Floats) -> None:
        if (is_sound := (values >= 0) & (values < np.inf)).all():
            return
        is_off_diagonal, size = found.rows != found.columns, abs(values).max()
        if np.isfinite(size) and is_sound[is_off_diagonal].all():
            for ends in found.rows, found.columns:
                if (abs(np.bincount(ends, values)) <= 1e-3 * size).all():
                    raise InputError(
                        f"The rates of a generator Q are in {self._label}, since its diagonal "
                        "cancels the rest; give the probabilities over some time tau, "
                        "scipy.linalg.expm(Q * tau)."
                    )
        first = int(np.argmin(is_sound))
        place = [int(found.states[own[first]]) for own in (found.rows, found.columns)]
        raise InputError(
            f"The entry from state {place[0]} to {place[1]} of {self._label} is {values[first]:g}; "
            "a count or a probability must be finite, and 0 or more."
        )

    def _probabilities(self, matrix: sparse.csr_array, sums: Floats, dtype: Any) -> Links:
        allowed = rounding.allowance(matrix, dtype)
        is_one, is_filled = abs(sums - 1) <= allowed, sums > 0
        is_over, is_short = ~is_one & (sums > 1), ~is_one & (sums < 1) & is_filled
        if is_over.any():
            self._require_weights(matrix, sums, is_one, dtype)
            self._mention_columns(matrix, sums, 100)
            log.warning(
                "Taking %s as weights, since its rows sum to as much as %.6g; each row is divided "
                "by its sum.",
                self._label,
                sums.max(),
            )
            return _divided(matrix, sums), None
        is_rounded = is_one & (abs(sums - 1) > rounding.last_bits(matrix))
        if is_rounded.any():
            log.warning(
                "%s rows miss a sum of 1 by up to %.2g, which is taken for rounding; they are "
                "scaled to 1.",
                f"{is_rounded.sum():,}",
                abs(sums - 1)[is_rounded].max(),
            )
        lost = is_short * (1 - sums)
        if is_short.any():
            self._mention_columns(matrix, sums, 1)
            is_joint = abs(sums.sum() - 1) < 1e-3
            log.warning(
                "%s rows sum to less than 1, by up to %.3g, which is kept as escape; if %s, "
                "divide each row by its sum.",
                f"{is_short.sum():,}",
                lost.max(),
                "these are joint probabilities, as their total of 1 suggests"
                if is_joint
                else "nothing should escape",
            )
        return _divided(matrix, np.where(is_rounded, sums, 1)), lost

    def _require_weights(
        self, matrix: sparse.csr_array, sums: Floats, is_one: Mask, dtype: Any
    ) -> None:
        """Rows above 1 are weighted counts, unless they look like probabilities gone wrong."""
        columns = sparse.csr_array(matrix.T)
        totals, allowed = columns.sum(axis=1), rounding.allowance(columns, dtype)
        if (totals <= 1 + allowed).all():
            total = "1" if (totals >= 1 - allowed).all() else "1 at most"
            raise InputError(self._columns_message(total))
        if sums.max() < 2 or 2 * is_one.sum() > (sums > 0).sum():
            raise InputError(
                f"The row of state {self._states[sums.argmax()]} in {self._label} sums to "
                f"{sums.max():.9g}, and probabilities cannot pass 1; mend it, or if these are "
                "weights, divide each row by its sum."
            )

    def _mention_columns(self, matrix: sparse.csr_array, sums: Floats, *totals: int) -> None:
        """For a matrix that makes sense as it stands, but may make more when turned."""
        columns = matrix.sum(axis=0)
        for total in totals:
            by_row, by_column = (
                np.allclose(own[own > 0], total, rtol=1e-3, atol=0) for own in (sums, columns)
            )
            if by_column and not by_row:
                log.warning("%s", self._columns_message(str(total)))

    def _columns_message(self, total: str) -> str:
        flag = either("transpose=True", "--transpose")
        if self._transpose:
            return f"The rows of {self._label} sum to {total} as it stands; leave out {flag}."
        return (
            f"The columns of {self._label} sum to {total}, and its rows do not; if a column "
            f"holds the steps out of a state, give {flag}."
        )


def _csr(found: Entries, values: Amounts) -> sparse.csr_array:
    kind = index_type(max(n := len(found.states), len(values)))
    places = found.rows.astype(kind), found.columns.astype(kind)
    matrix = sparse.csr_array((values, places), (n, n))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _stated_loss(matrix: sparse.csr_array, lost: Amounts) -> Floats | None:
    """A file's own escapes, which keep digits that 1 less a sum would not; unless it was edited."""
    totals = matrix.sum(axis=1) + lost
    return lost if (lost >= 0).all() and ((totals == 0) | (abs(totals - 1) < 1e-12)).all() else None


def _divided(matrix: sparse.csr_array, sums: Floats) -> sparse.csr_array:
    matrix.data /= np.repeat(sums, np.diff(matrix.indptr))
    matrix.eliminate_zeros()
    return matrix
