"""These tests run on a GPU where there is one, and on the stand-in driver where there is not."""

import pytest

from devtools.stand_in import StandIn, real_gpu_present

STAND_IN = None if real_gpu_present() else StandIn()
ORDERS = [7, *(pytest.param(order, marks=pytest.mark.long) for order in (0, 1))]


def pytest_report_header():
    return "cuda: emulated on the CPU" if STAND_IN else "cuda: on a real GPU"


@pytest.fixture(autouse=True)
def fresh_device():
    import cupy

    # CuPy's pool would hide an overrun, and pass one launch's data on to the next.
    cupy.cuda.set_allocator(None)
    yield
    if STAND_IN:
        STAND_IN.reset()


@pytest.fixture
def stand_in():
    if STAND_IN is None:
        pytest.skip("this needs the emulator, and a real GPU is in use")
    return STAND_IN


@pytest.fixture(params=ORDERS if STAND_IN else [0], ids=lambda order: f"order{order}")
def thread_order(request):
    if STAND_IN:
        STAND_IN.order(request.param)


@pytest.fixture
def launched(monkeypatch):
    """The name of each kernel that is launched."""
    from gpudep.backends.cuda.launch import Launcher

    names, launch = [], Launcher.__call__

    def noted(launcher, *given, **named):
        names.append(launcher._name)
        launch(launcher, *given, **named)

    monkeypatch.setattr(Launcher, "__call__", noted)
    return names
