"""Files that appear whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from gpudep.errors import InputError


def writable_path(path: Any, suffixes: Iterable[str] | None = None) -> Path:
    """Refuse, before any work is done, a path that cannot be written."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the output must be a path, not {path!r}")
    path = Path(path).expanduser()
    refusal = f"cannot write {str(path)!r}"
    try:
        if path.is_dir():
            raise InputError(f"{refusal}: it is a folder")
        if suffixes is not None and path.suffix.lower() not in (suffixes := list(suffixes)):
            raise InputError(f"{refusal}: the name must end in one of {', '.join(suffixes)}")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{refusal}: the file is read-only")
        if not _is_stream(path):
            probe = _beside(path.resolve())
            probe.touch(exist_ok=False)
            probe.unlink()
    except FileNotFoundError:
        raise InputError(f"{refusal}: there is no folder {str(path.parent)!r}") from None
    except OSError as error:
        raise InputError(f"{refusal}: {error.strerror}") from None
    return path


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` only if the block ends well."""
    if _is_stream(path):
        with _naming(path), open(path, "wb") as stream:
            yield stream
        return
    target = path.resolve()
    draft = _beside(target)
    try:
        with _naming(path), _open_draft(draft) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
            if not draft.exists():
                _give_name(file, draft)
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """A failed write does not say which file it was for."""
    try:
        yield
    except OSError as error:
        if error.filename is None and error.errno is not None:
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from None
        raise


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file()


def _beside(path: Path) -> Path:
    return path.with_name(f".gpudep-{uuid.uuid4().hex[:12]}.part")


def _open_draft(draft: Path) -> BinaryIO:
    # Where a file can start without a name, not even SIGKILL leaves part of one behind.
    with suppress(AttributeError, OSError):
        return os.fdopen(os.open(draft.parent, os.O_TMPFILE | os.O_RDWR, 0o666), "w+b")
    return open(draft, "x+b")


def _give_name(file: BinaryIO, name: Path) -> None:
    try:
        # Any directory handle makes Python use linkat, which alone follows this link.
        os.link(f"/proc/self/fd/{file.fileno()}", name, src_dir_fd=file.fileno())
    except OSError:
        file.seek(0)
        with open(name, "xb") as copy:
            shutil.copyfileobj(file, copy)
