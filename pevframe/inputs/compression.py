"""Unpacking a gzip file, within the size limits."""

import gzip
import io
import zlib

from pevframe.foundation.errors import InputError
from pevframe.inputs import limits

_MARK = b"\x1f\x8b"
_PIECE_BYTES = 1 << 22


def unpacked(content: bytes, origin: str) -> bytes:
    """What a gzip file holds. Any other content comes back as it is.

    The size that an archive states is not trusted. It is unpacked a piece at a time, so that a
    bomb is refused long before it fills the memory.
    """
    if not content.startswith(_MARK):
        return content
    packed, plain = io.BytesIO(content), io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=packed) as archive:
            while piece := archive.read(_PIECE_BYTES):
                plain.write(piece)
                _refuse_too_large(origin, plain.tell(), packed.tell())
    except (OSError, EOFError, zlib.error) as error:
        problem = "it is cut short" if isinstance(error, EOFError) else error
        raise InputError(
            f"{origin} is a damaged gzip file: {problem}. Download or pack it again."
        ) from None
    if (content := plain.getvalue()).startswith(_MARK):
        raise InputError(f"{origin} is compressed twice. Unpack it once.")
    return content


def _refuse_too_large(origin: str, size: int, packed_size: int) -> None:
    if size > limits.UNPACKED_BYTES:
        raise InputError(
            f"{origin} is above the limit of {limits.UNPACKED_BYTES:,} bytes when unpacked. "
            "Keep only the part that the study needs."
        )
    if size > max(limits.GZIP_BYTES_AT_ANY_RATIO, limits.GZIP_RATIO * packed_size):
        raise InputError(
            f"{origin} grows by more than the limit of {limits.GZIP_RATIO} times when unpacked, "
            f"to over {limits.GZIP_BYTES_AT_ANY_RATIO:,} bytes. If you trust it, unpack it first."
        )
