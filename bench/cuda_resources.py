"""The compiler's figures for each kernel, and its occupancy: python -m bench.cuda_resources

No GPU is needed. The limits are those of sm_89.
"""

from gpudep.measures.correlation.cuda import PRODUCT
from tests.cuda.variants import kernel_for, resources

REGISTERS, SHARED, RESERVED_SHARED, WARPS = 65_536, 102_400, 1024, 48


def row(name, n, variant, threads, dynamic):
    registers, _, static = resources(variant, 89)
    shared = min(dynamic + static, SHARED - RESERVED_SHARED)
    limits = {
        "registers": REGISTERS // (-(-registers // 8) * 8 * threads),
        "shared memory": SHARED // (shared + RESERVED_SHARED),
        "warps": WARPS * 32 // threads,
    }
    bound = min(limits, key=limits.get)
    occupancy = limits[bound] * threads / 32 / WARPS
    print(
        f"| {name} | {n} | {variant.team} | {registers} | {shared / 1000:.1f} "
        f"| {occupancy:.0%} | {bound} |"
    )


if __name__ == "__main__":
    print("| Measure | n | Team | Registers | Shared kB per block | Occupancy | Bound by |")
    print("|---|---|---|---|---|---|---|")
    for measure in ("tice", "mice", "cim", "fastmi", "midi", "kendall", "dcor", "pearson"):
        for n in (100, 1000):
            kernel = kernel_for(measure, n)
            teams, threads = (
                (4, 128) if kernel.variant.team == "warp" else (1, kernel.block_threads)
            )
            row(measure, n, kernel.variant, threads, teams * kernel.near_bytes())
    row("matrix product", "any", PRODUCT, 256, 0)
