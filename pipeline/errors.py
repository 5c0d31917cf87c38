"""The two kinds of error that users are shown: wrong input, and a failure while running."""


class InputError(ValueError):
    """A wrong argument, setting, file or frame. The message names the cause and the mend."""


class RunError(RuntimeError):
    """A failure while running. The message names the stage and the cause."""
