"""A file's bytes: from disk or a pipe, and out of any compression."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from gpudep.errors import InputError
from gpudep.files.foreign import advice_for

_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


@contextmanager
def open_source(path: str) -> Iterator[BinaryIO]:
    """A seekable file of the plain content."""
    try:
        if path == "-":
            yield _unpacked(io.BytesIO(sys.stdin.buffer.read()))
        else:
            with open(os.path.expanduser(path), "rb") as file:
                yield _unpacked(file if file.seekable() else io.BytesIO(file.read()))
    except FileNotFoundError:
        raise InputError("there is no such file") from None
    except IsADirectoryError:
        raise InputError("it is a folder, not a file") from None
    except (EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"the compressed file is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror or error})") from None


def first_bytes(file: BinaryIO) -> bytes:
    head = file.read(16)
    file.seek(0)
    return head


def _unpacked(file: BinaryIO) -> BinaryIO:
    head = first_bytes(file)
    try:
        for mark, decompress in _COMPRESSIONS.items():
            if re.match(mark, head):
                # A large sparse matrix is many times its size as text, so it is not held whole.
                unpacked = decompress(file)
                inner = first_bytes(unpacked)
                if inner.startswith(b"%%MatrixMarket") or advice_for(inner):
                    return unpacked
                return io.BytesIO(unpacked.read())
        if head.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(file) as archive:
                names = [n for n in archive.namelist() if not re.search("^__MACOSX|/$", n)]
                if len(names) == 1:
                    return io.BytesIO(archive.read(names[0]))
            file.seek(0)
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"the compressed file is damaged or cut short ({error})") from None
    return file
