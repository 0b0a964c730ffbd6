"""The exceptions that ulamgraph raises on purpose. Each message names a cause and a fix."""


class UlamgraphError(Exception):
    """Something failed although the request was valid. The command line exits with 1.

    This is the base class of ulamgraph's other errors, so catching it catches them all.

    Example:
        >>> issubclass(ug.InputError, ug.UlamgraphError)
        True
    """


class InputError(UlamgraphError, ValueError):
    """An argument or an input file cannot be used as given. The command line exits with 2.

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
    """Another program kept the catalog open until the timeout for opening it ran out.

    Example:
        >>> try:
        ...     print(ug.Store("runs").runs())
        ... except ug.CatalogBusyError:
        ...     print("Close the catalog in the other program.")
        []
    """


class NoRoomError(InputError):
    """The job does not fit in this machine's memory or disk."""
