"""The two ways in which something can be wrong: the data, or the call."""


class CasterError(Exception):
    """Base of every error that this package raises on purpose."""


class DataError(CasterError):
    """The peer is wrong: a stream, packet or file does not follow its format."""


class UsageError(CasterError, ValueError):
    """The caller is wrong: an argument or a setting is not allowed."""
