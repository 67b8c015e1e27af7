"""The limit on the spectra that a method works on."""

from insonify import sdk

_MOST_BYTES = 2**31


def check_size(values: float) -> None:
    """Refuse to work on more complex values than the limit allows."""
    if 8 * values > _MOST_BYTES:
        raise sdk.InputError(
            f"This image needs {8 * values / 2**30:.1f} GiB of spectra, and the limit is "
            f"{_MOST_BYTES / 2**30:.0f} GiB. Use fewer depths, a narrower band or a larger f_number."
        )
