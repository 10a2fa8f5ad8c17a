"""The errors and warnings of the package."""


class CcfError(Exception):
    """Base of every error raised on purpose. Its message is one line, meant for the user."""


class InputError(CcfError, ValueError):
    """An argument, setting or file cannot be used. It is also a ``ValueError``.

    Example:
        >>> import ccf_controller as ccf
        >>> ccf.Pendulum(mass=0)
        Traceback (most recent call last):
        ccf_controller.core.errors.InputError: mass must be greater than 0, got 0
    """


class CcfWarning(UserWarning):
    """The set-up is usable, but will do less than its author probably expects.

    Silence it with ``warnings.simplefilter("ignore", ccf.CcfWarning)``.
    """


def describe(error: BaseException) -> str:
    """Return ``error`` as one line, with its type unless it is one of ours."""
    text = " ".join(str(error).split())
    return text if isinstance(error, CcfError) else f"{type(error).__name__}: {text}"
