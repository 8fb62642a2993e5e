"""The two ways in which a command fails. Each message is a whole explanation for the user."""


class BadInput(ValueError):
    """A scenario, flag or file that cannot be used. Exit status 2."""


class RunFailed(RuntimeError):
    """A run that could not start or finish. Exit status 1."""
