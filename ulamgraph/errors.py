"""The exceptions that ulamgraph raises on purpose. Each message names a cause and a mend."""


class UlamgraphError(Exception):
    """Something failed although the request was sound. The command line exits with 1."""


class InputError(UlamgraphError, ValueError):
    """The request cannot be served as given. The command line exits with 2."""


class ConvergenceError(UlamgraphError):
    """An iterative solver did not reach an answer that passes its residual check."""


class CatalogBusyError(UlamgraphError):
    """Another program kept the catalog open for longer than we wait."""


class NoRoomError(InputError):
    """The job does not fit in this machine's memory or disk."""
