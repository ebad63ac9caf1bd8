"""Each block's work on disk, under a digest of what it was made from, so that none goes stale."""

import hashlib
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpudep.errors import InputError
from gpudep.output import replacing, writable_path

FORMAT = 1


class Cache:
    def __init__(self, folder: Path | None) -> None:
        self._folder = folder and folder / f"format-{FORMAT}"
        self.reused = 0
        if self._folder is not None:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"cannot use the cache {str(folder)!r}: {error.strerror}"
                ) from None
            writable_path(self._folder / "probe")

    def get(
        self, kind: str, sources: list[np.ndarray], compute: Callable[[], dict[str, Any]]
    ) -> dict[str, Any]:
        if self._folder is None:
            return compute()
        digest = hashlib.sha256()
        for source in sources:
            digest.update(str(source.shape).encode() + source.tobytes())
        path = self._folder / f"{kind}-{digest.hexdigest()[:32]}.npz"
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
                found = dict(stored)
            self.reused += 1
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            found = compute()
            with replacing(path) as draft:
                np.savez(draft, **found)
        return found
