"""PNG files for tiles.

Pillow searches for each row's filter, and no option turns that off. With its fastest settings, the
pyramid of `benchmarks/projections.py` takes 1.6 times the CPU time that it does with one filter.
"""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_COLOR_TYPES = {3: 2, 4: 6}  # by the number of channels
_AVERAGE_FILTER = 3


def encode_png(pixels: NDArray[np.uint8]) -> bytes:
    """RGB or RGBA bytes, with the top row first."""
    height, width, channels = pixels.shape
    padded = np.zeros((height + 1, (width + 1) * channels), np.uint8)
    padded[1:, channels:] = pixels.reshape(height, -1)
    own, left, above = padded[1:, channels:], padded[1:, :-channels], padded[:-1, channels:]
    rows = np.full((height, 1 + width * channels), _AVERAGE_FILTER, np.uint8)
    np.subtract(own, (left & above) + ((left ^ above) >> 1), out=rows[:, 1:])

    # Filtered rows hold few repeats but runs, so searching for others gains little.
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    header = struct.pack(">IIBBBBB", width, height, 8, _COLOR_TYPES[channels], 0, 0, 0)
    chunks = (b"IHDR" + header, b"IDAT" + packer.compress(rows.data) + packer.flush(), b"IEND")
    return _SIGNATURE + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
