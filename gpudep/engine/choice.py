"""Which backend runs a job."""

import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from typing import NamedTuple

from gpudep.backends.cpu.backend import CpuBackend, cpu_fault
from gpudep.backends.cuda import probe
from gpudep.backends.definition import Backend
from gpudep.engine.passes import shared_passes
from gpudep.errors import InputError
from gpudep.measure import Measure

CUDA_FROM_SECONDS = 3.0
"""A shorter job on the CPU ends before CuPy has loaded and the kernels have been checked."""


class Demand(NamedTuple):
    backend: str
    stages: Sequence[Sequence[Measure]]
    rows: int
    cpu_seconds: float
    memory: int | None
    threads: int = 1


def choose(demand: Demand) -> list[Backend]:
    """One backend; for CUDA, one for each device, and with `auto` then the CPU as well."""
    if demand.backend == "numpy":
        return [Backend()]
    if fault := cpu_fault():
        if demand.backend != "auto":
            raise InputError(f"backend {demand.backend!r} is not available: {fault}")
        warnings.warn(f"{fault}; using the far slower numpy backend", stacklevel=2)
        return [Backend()]
    passes = [measures for stage in demand.stages for measures, _ in shared_passes(stage)]
    without_kernel = [str(shared[0]) for shared in passes if not shared[0].runs_on("cuda")]
    if demand.backend == "cuda":
        if fault := f"{without_kernel[0]} has no kernel" if without_kernel else probe.fault():
            raise InputError(f"backend 'cuda' is not available: {fault}")
        return _checked_devices(demand, passes)
    worthwhile = demand.cpu_seconds >= CUDA_FROM_SECONDS and not without_kernel
    # Where there is no driver, nobody expects a GPU to be used.
    if demand.backend == "auto" and worthwhile and probe.driver_version():
        try:
            if fault := probe.fault():
                raise InputError(fault)
            return [*_checked_devices(demand, passes), CpuBackend()]
        except InputError as error:
            warnings.warn(f"{error}; using the CPU", stacklevel=2)
    return [CpuBackend()]


def _checked_devices(demand: Demand, passes: Sequence[tuple[Measure, ...]]) -> list[Backend]:
    """The GPUs that pass their check. One that is busy or broken does not stop the others."""
    backends: list[Backend] = []
    faults = []
    for gpu in probe.usable_gpus():
        try:
            from gpudep.backends.cuda.backend import CudaBackend

            backend = CudaBackend(gpu, demand.memory, demand.threads)
            with ExitStack() as unless_passed:
                unless_passed.callback(backend.close)
                for measures in passes:
                    backend.verify(measures, demand.rows)
                unless_passed.pop_all()
            backends.append(backend)
        except (ImportError, OSError, RuntimeError, InputError) as error:
            faults.append(f"GPU {gpu.index}: {error}")
    if not backends:
        raise InputError(f"backend 'cuda' does not work here: {'; '.join(faults)}")
    for fault in faults:
        warnings.warn(f"{fault}; using the other GPUs", stacklevel=2)
    return backends
