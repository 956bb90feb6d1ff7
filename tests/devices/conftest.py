import pytest

from tests.devices.generators import bench_of


@pytest.fixture(params=["firmware", "emulator"])
def bench(request, tmp_path):
    with bench_of(request.param, tmp_path) as bench:
        yield bench


@pytest.fixture
def armed(bench):
    bench.arm(2000)
    return bench
