"""What a variable of a v5 to v7 .mat file declares, found without loading it.

SciPy lists only the outermost shape, and allocates whatever the arrays inside ask for. It also
trusts their tags, and a bad one can crash the interpreter.
"""

import io
import struct
import zlib
from pathlib import Path
from typing import IO

from ..measurement import check_size

DEEPEST = 32  # structs and cells within each other

_HEADER, _PIECE = 128, 2**20  # bytes
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
_COMPLEX = 0x800
_SMALLEST_ELEMENT = 8  # bytes


def declared_size(path: Path, number: int) -> int:
    """The values in the variable of this `number`, at any depth. It stops at the limit."""
    with path.open("rb") as file:
        header = file.read(_HEADER)
        if 0 in header[:4]:  # v4, which has plain matrices only
            return 0
        order = "<" if header[-2:] == b"IM" else ">"
        for _ in range(number):
            file.seek(struct.unpack(f"{order}II", file.read(8))[1], io.SEEK_CUR)
        stream: IO[bytes] = file
        kind, size = struct.unpack(f"{order}II", file.read(8))
        if kind == _COMPRESSED:
            stream = io.BufferedReader(_Inflating(file))
            kind, size = struct.unpack(f"{order}II", stream.read(8))
        return _Walk(stream, order).matrix(size, 0)


class _Walk:
    def __init__(self, stream: IO[bytes], order: str):
        self._stream, self._order, self._values = stream, order, 0

    def matrix(self, left: int, depth: int) -> int:
        """Pass over one of `left` bytes, and give the values counted so far."""
        if not left:
            return self._values
        _, _, flags, _ = self._words(4)
        kind, left, count, parts = flags & 0xFF, left - 16, 1, 0
        nested = kind in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE)
        while left > 0:
            tag, size = self._words(2)
            tag, size = (tag & 0xFFFF, 0) if tag >> 16 else (tag, size)  # a small one is in its tag
            padded = size + -size % 8
            left -= 8 + padded
            _require(left >= -7 and (tag in _TYPES or (nested and tag == _MATRIX)))
            if tag == _MATRIX:
                _require(depth < DEEPEST)
                self.matrix(size, depth + 1)
            elif not parts and kind != _OPAQUE:
                _require(0 < size <= 256)
                count = check_size(self._words(padded // 4)[: size // 4])
                _require(not nested or count * _SMALLEST_ELEMENT <= left)
                self._values = check_size([self._values + count])
            else:
                _require(nested or size <= 16 * count + 2**16)
                self._skip(padded)
            parts += 1
        _require(nested or parts == (5 if kind == _SPARSE else 3) + bool(flags & _COMPLEX))
        return self._values

    def _words(self, count: int) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}{count}I", self._stream.read(4 * count))

    def _skip(self, size: int) -> None:
        while size and (piece := self._stream.read(min(size, _PIECE))):
            size -= len(piece)
        _require(size < 8)  # the last padding may be left out


def _require(sound: bool) -> None:
    if not sound:
        raise OSError("its headers and its contents disagree")


class _Inflating(io.RawIOBase):
    def __init__(self, file: IO[bytes]):
        self._file, self._inflater = file, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(_PIECE // 16)
            if (piece := self._inflater.decompress(packed, len(buffer))) or not packed:
                buffer[: len(piece)] = piece
                return len(piece)
        return 0
