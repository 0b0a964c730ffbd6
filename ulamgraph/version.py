"""The versions that are written into stores."""

VERSION = "0.3.0"

#: Of the metadata and properties in a ``.gt`` file, and of a checkpoint.
FORMAT_VERSION = 1

#: The versions that counted a user's system without the checks in ``estimators/examination.py``.
UNCHECKED_VERSIONS = "0.1.0", "0.2.0"
