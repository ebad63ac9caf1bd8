import os
import subprocess
import sys
import zipfile

from devtools.places import ROOT


def test_the_wheel_runs_away_from_the_checkout_and_with_nowhere_to_cache(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*-py3-none-any.whl")
    site = tmp_path / "site"
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    shipped = {path.name for path in (site / "gpudep").rglob("*")}
    assert {
        "reference.json",
        "report.html",
        "smooth_tails.json",
        *(path.name for path in (ROOT / "kernels").rglob("*.cu*")),
    } <= shipped
    # A file where each cache folder would go stops root as well as a user.
    for folder in [path.parent for path in site.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    code = (
        "import gpudep; print(gpudep.__file__)\n"
        "print(round(gpudep.score([1, 2, 3, 4], [1, 3, 2, 4], 'spearman'), 9))"
    )
    environment = os.environ | {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(wheel)}
    environment.pop("NUMBA_CACHE_DIR", None)
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.splitlines() == [str(site / "gpudep" / "__init__.py"), "0.8"], done.stderr
    assert "set NUMBA_CACHE_DIR" in done.stderr
