"""The exceptions, which have the command line's messages."""


class Error(Exception):
    """Something that opinet could not do."""


class InputError(Error, ValueError):
    """The input is wrong. The text names the place and the remedy."""


class RunError(Error, RuntimeError):
    """The run could not go on."""
