"""Every kernel variant that the host can ask for, and what the compiler makes of it."""

import re

from cuda.bindings import nvrtc

from gpudep.backends.cuda.matcher import MATCHINGS, POINTS
from gpudep.backends.cuda.sifting import VARIANTS
from gpudep.backends.cuda.source import OPTIONS, Variant
from gpudep.inference.tails import cuda_sides
from gpudep.inference.tails.cuda_members import MEMBERS
from gpudep.inference.tails.cuda_saddlepoint import HIGHEST, SADDLE
from gpudep.measures import BY_NAME, as_measure
from gpudep.measures.adjusted.cuda import Wanted, shaped
from gpudep.measures.correlation.cuda import PRODUCT
from gpudep.measures.mine.cuda.nine import PLANES
from gpudep.measures.mine.cuda.teams import LANES
from gpudep.measures.smooth.cuda import WAVES


def kernel_for(measure, rows):
    measure = as_measure(measure).parts[0]
    return measure.module("cuda").Kernel([measure], rows)


def all_variants():
    measures = [*BY_NAME, "tice:normalize=false", "cim:msi=1/8"]
    found = {
        kernel_for(measure, rows).variant for measure in measures for rows in (20, 999, 50_000)
    }
    for plain in [variant for variant in found if variant.file == "smooth"]:
        found.add(plain._replace(form="1"))
        adjusted = plain._replace(file="adjusted")
        found |= {shaped(adjusted, True, wanted) for wanted in Wanted}
        found |= {shaped(adjusted, False, wanted) for wanted in (Wanted.TEST, Wanted.GUARD)}
    found |= {Variant("teams", team="warp", form=str(lanes)) for lanes in LANES}
    found |= {Variant("tiles", team="warp", form=gaps) for gaps in "01"}
    found |= {MEMBERS, HIGHEST, SADDLE, *POINTS.values(), *cuda_sides.VARIANTS.values()}
    return sorted(
        found
        | {MATCHINGS, PRODUCT, PLANES, WAVES, Variant("lists", team="warp"), *VARIANTS.values()}
    )


def resources(variant, architecture):
    """Registers, spilled bytes and static shared bytes."""
    _, program = nvrtc.nvrtcCreateProgram(variant.text().encode(), b"kernel.cu", 0, [], [])
    # CuPy adds -ftz to the product's own options.
    options = [*OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [o.encode() for o in options])
    log = b" " * nvrtc.nvrtcGetProgramLogSize(program)[1]
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcDestroyProgram(program)
    text = log.decode()
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, text
    spills = re.findall(r"(\d+) bytes spill", text)
    assert spills, text
    return (
        int(re.search(r"Used (\d+) registers", text)[1]),
        sum(map(int, spills)),
        sum(map(int, re.findall(r"(\d+) bytes smem", text))),
    )
