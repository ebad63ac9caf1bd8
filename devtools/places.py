"""Where the project, its command and the real tables are."""

import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
EXTERNAL = Path(os.environ.get("GPUDEP_TEST_DATA", ROOT.parent / "shared"))


def external(name):
    """A real table or a full set of peers' values, which the repository does not hold."""
    if not (EXTERNAL / name).exists():
        pytest.skip(f"{name} is not in the folder that GPUDEP_TEST_DATA names")
    return EXTERNAL / name


def command(*arguments):
    return [sys.executable, "-m", "gpudep", *map(str, arguments)]
