import pytest
from browsers import headless, programs
from helpers import require
from limbed_plot import write_labelled


@pytest.fixture(scope="session")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def browser(downloads):
    require(all(programs()), "chromium and chromedriver on PATH")
    with headless(downloads=downloads) as driver:
        yield driver


@pytest.fixture(scope="session")
def limbed_plot(small, tmp_path_factory):
    return write_labelled(small, tmp_path_factory.mktemp("labelled"))
