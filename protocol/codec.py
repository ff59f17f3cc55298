"""msgpack with arrays as raw little-endian float64. Nothing is pickled."""

import struct
from collections.abc import Callable
from typing import Any

import msgpack
import numpy as np

_VECTOR, _MATRIX = 1, 2
_FLOAT64 = np.dtype("<f8")
_ROWS_AND_COLUMNS = struct.Struct("<II")
_new_tuple = tuple.__new__


class MalformedError(ValueError):
    """Bytes that are not what the protocol says."""


def _pack_other(value: object) -> object:
    if isinstance(value, np.ndarray):
        raw = (value if value.dtype is _FLOAT64 else value.astype(_FLOAT64)).tobytes()
        if value.ndim == 1:
            # ExtType's own constructor checks its arguments in Python, which costs more than the packing.
            return _new_tuple(msgpack.ExtType, (_VECTOR, raw))
        if value.ndim == 2:
            return msgpack.ExtType(_MATRIX, _ROWS_AND_COLUMNS.pack(*value.shape) + raw)
        if value.ndim == 0:
            return value.item()
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a {type(value).__name__} cannot be sent: use numbers, text, lists, dicts and 1-D or 2-D arrays")


def _unpack_array(code: int, raw: bytes) -> object:
    if code == _VECTOR:
        return np.frombuffer(raw, _FLOAT64)
    if code == _MATRIX:
        return np.frombuffer(raw, _FLOAT64, offset=_ROWS_AND_COLUMNS.size).reshape(_ROWS_AND_COLUMNS.unpack_from(raw))
    raise ValueError(f"unknown extension type {code}")


class Packer:
    """Packs plain data and arrays. It keeps a buffer, so each thread needs its own."""

    def __init__(self) -> None:
        self.pack: Callable[[object], bytes] = msgpack.Packer(default=_pack_other, buf_size=4096).pack


def pack(value: object) -> bytes:
    return Packer().pack(value)


def unpack(raw: bytes) -> Any:
    """Lists come back as tuples and arrays read-only, so that receivers can share what they get."""
    try:
        return msgpack.unpackb(raw, ext_hook=_unpack_array, use_list=False)
    except (ValueError, TypeError, struct.error, msgpack.UnpackException) as error:
        raise MalformedError(f"not valid msgpack: {error or type(error).__name__}") from None


def split_message(body: bytes) -> tuple[str, dict[str, Any]]:
    """A message's kind and its fields, step and round among them, checked against no contract."""
    parts = unpack(body)
    if type(parts) is not tuple or len(parts) != 2 or type(parts[0]) is not str or type(parts[1]) is not dict:
        raise MalformedError("not a kind followed by a map of fields")
    return parts
