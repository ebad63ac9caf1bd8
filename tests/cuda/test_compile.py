import shutil
import subprocess

import pytest

from gpudep.backends.cuda.source import FOLDER, STATIC_SHARED, Variant
from tests.cuda.variants import all_variants, resources

ARCHITECTURES = (70, 75, 80, 86, 89, 90, 100, 120)
FILES = sorted(FOLDER.rglob("*.cu"))


def test_the_variants_cover_every_file():
    assert {variant.file for variant in all_variants()} == {path.stem for path in FILES}


def test_the_oldest_architecture_does_without_warp_reductions():
    assert resources(Variant("teams", team="warp", form="32"), 70)[1] == 0


@pytest.mark.long
@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("variant", all_variants(), ids=lambda variant: variant.name)
def test_nvrtc_compiles_without_spills(variant, architecture):
    _, spilled, shared = resources(variant, architecture)
    assert spilled == 0
    assert shared <= STATIC_SHARED or variant.file == "product"


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("nvcc"), reason="nvcc is not installed")
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_nvcc_compiles_each_file(path, tmp_path):
    variant = next(own for own in all_variants() if own.file == path.stem)
    (source := tmp_path / "kernel.cu").write_text(variant.text())
    subprocess.run(["nvcc", "-cubin", source, "-o", tmp_path / "kernel.cubin"], check=True)
    assert variant.name.encode() in (tmp_path / "kernel.cubin").read_bytes()
