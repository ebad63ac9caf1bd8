"""Each path through the vector code gives the same bits."""

import os
import platform
import subprocess
import sys

import pytest
from llvmlite import binding

from devtools.places import ROOT

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="the targets named are x86")

AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,+popcnt,+lzcnt"}
AVX512 = {"NUMBA_CPU_NAME": "skylake-avx512", "NUMBA_CPU_FEATURES": "+avx2,+avx512f,+avx512bw"}
TARGETS = {
    "portable": ({"NUMBA_CPU_NAME": "generic"}, "sse2"),
    "16 lanes": ({"GPUDEP_LANES": "16"}, "sse2"),
    "avx2": (AVX2, "avx2"),
    "avx512": (AVX512, "avx512bw"),
}
SCORES = """
import hashlib
from tests.support import related_table, scores_and_draws
for n in (17, 47, 300, 2000):
    scores = scores_and_draws(related_table(n), ["mice", "tice", "mas", "cim"], "cpu")
    print(hashlib.sha256(scores).hexdigest())
"""
ASSEMBLY = """
from numba import types
from gpudep.measures.mine.cpu.splits import fill_layers
words, size = types.CPointer(types.int32), types.int64
fill_layers.compile((words, words, size, size, size, size, words, words))
print(*fill_layers.inspect_asm().values())
"""


def python(code, settings):
    environment = os.environ | settings
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.long
@pytest.mark.parametrize("target", TARGETS)
def test_the_same_scores(target):
    settings, needed = TARGETS[target]
    if not binding.get_host_cpu_features().get(needed):
        pytest.skip(f"this processor lacks {needed}")
    assert python(SCORES, settings) == python(SCORES, {})


@pytest.mark.parametrize(
    ("settings", "register"), [(AVX2, "%ymm"), (AVX512, "%zmm")], ids=["avx2", "avx512"]
)
def test_the_look_ups_compile_to_one_permute(settings, register):
    lines = python(ASSEMBLY, settings).splitlines()
    assert any("vperm" in line and register in line for line in lines)
