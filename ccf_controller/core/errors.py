"""The errors and warnings of the package."""


class CcfError(Exception):
    """Base of every error raised on purpose. Its message is one line, meant for the user."""


class InputError(CcfError, ValueError):
    """An argument, setting or file cannot be used."""


class CcfWarning(UserWarning):
    """The set-up is usable, but will certify less than its author probably expects."""


def describe(error: BaseException) -> str:
    """Return ``error`` as one line, with its type unless it is one of ours."""
    text = " ".join(str(error).split())
    return text if isinstance(error, CcfError) else f"{type(error).__name__}: {text}"
