"""The keyword arguments that say how a job runs. None changes a result beyond rounding."""

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpudep.errors import InputError, byte_size, flag, nearest, one_of, whole_number

BACKENDS = ("auto", "numpy", "cpu", "cuda")


@dataclass(frozen=True)
class RunOptions:
    backend: str = "auto"
    threads: int | None = None
    memory: int | None = None
    client: Any = None
    checkpoint: Path | None = None
    progress: bool | None = None

    @classmethod
    def checked(cls, **given: Any) -> "RunOptions":
        for name in given.keys() - RUN_OPTIONS:
            raise InputError(f"unknown argument {name!r}{nearest(name, RUN_OPTIONS)}")
        checks = {
            "backend": lambda value: one_of("backend", value, BACKENDS),
            "threads": lambda value: whole_number("threads", value, 1, 4096),
            "memory": lambda value: byte_size("memory", value),
            "client": _client,
            "checkpoint": _folder,
            "progress": lambda value: flag("progress", value),
        }
        return cls(**{name: checks[name](v) for name, v in given.items() if v is not None})

    @property
    def thread_count(self) -> int:
        return self.threads or available_cores()


RUN_OPTIONS = [field.name for field in dataclasses.fields(RunOptions)]


def available_cores() -> int:
    """Within the process's affinity and its container's quota."""
    import joblib

    return joblib.cpu_count()


def _client(value: Any) -> Any:
    if not hasattr(value, "register_plugin"):
        raise InputError(f"client must be a dask.distributed.Client, not {value!r}")
    return value


def _folder(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"checkpoint must be the path of a folder, not {value!r}")
    return Path(value)
