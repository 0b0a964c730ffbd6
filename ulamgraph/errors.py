"""The exceptions that ulamgraph raises on purpose. Each message names a cause and a mend."""


class UlamgraphError(Exception):
    """Something failed although the request was sound. The command line exits with 1.

    The other errors derive from it, so it catches them all.

    Example:
        >>> issubclass(ug.InputError, ug.UlamgraphError)
        True
    """


class InputError(UlamgraphError, ValueError):
    """The request cannot be served as given. The command line exits with 2.

    Example:
        >>> try:
        ...     ug.build("cat", M=1)
        ... except ug.InputError as error:
        ...     print(error)
        M must be at least 2, not 1.
    """


class ConvergenceError(UlamgraphError):
    """An iterative solver did not reach an answer that passes its residual check.

    Example:
        >>> try:
        ...     result = ug.spectrum(ug.build("cat", M=5))
        ... except ug.ConvergenceError as error:
        ...     print("No spectrum:", error)
    """


class CatalogBusyError(UlamgraphError):
    """Another program kept the catalog open for longer than we wait.

    Example:
        >>> try:
        ...     print(ug.Store("runs").runs())
        ... except ug.CatalogBusyError:
        ...     print("Close the catalog in the other program.")
        []
    """


class NoRoomError(InputError):
    """The job does not fit in this machine's memory or disk."""
