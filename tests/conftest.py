import signal

import pytest
from hypothesis import HealthCheck, settings

from gpudep.backends.cpu import sparing

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def always_compiled(monkeypatch):
    """Otherwise the last digits of a small job would depend on which tests ran before."""
    monkeypatch.setattr(sparing, "_BRIEF_SECONDS", 0)


@pytest.fixture(params=["numpy", "cpu"])
def backend(request):
    return request.param
