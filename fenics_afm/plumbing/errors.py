"""The package's exceptions."""

import re


class SolverError(RuntimeError):
    """A method could not go on. The magnet keeps the last good state."""


class CheckpointError(ValueError):
    """A saved state or run cannot be used. Nothing was changed."""


class NotFinite(ValueError):
    """A term's form is infinite or NaN: for any state if it is linear, and otherwise for the one in hand."""

    def __str__(self) -> str:
        return "A term's form is infinite or NaN. Check its coefficients."


class Truncated(ValueError):
    """For readers: the file ends before its contents do."""


class Unsupported(ValueError):
    """For readers: the file is sound, but has something that we cannot use. The message gives the remedy."""


def unreadable(path: object, kind: str, error: Exception) -> ValueError:
    """The message for what a reader has raised."""
    reason = (str(error) or type(error).__name__).rstrip(".")
    if isinstance(error, Unsupported):
        return ValueError(f"{path} cannot be used: {reason}.")
    # What the XML parser, gzip, HDF5 and NumPy say when their input runs out.
    ran_out = re.search(r"no element found|unclosed token|end-of-stream|truncated file|cannot reshape", reason)
    remedy = (
        "It is truncated: copy or save it again"
        if isinstance(error, Truncated) or ran_out
        else "Check or export it again"
    )
    return ValueError(f"{path} cannot be read as {kind}: {reason}. {remedy}.")
