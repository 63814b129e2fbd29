import pytest
from browsers import GECKODRIVER, headless, programs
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


@pytest.fixture(scope="module")
def small_window(browser):
    """Drawing without a graphics card takes most of a browser's time, and that grows with the window."""
    if not GECKODRIVER:  # Firefox hangs at the end of a `width_of` that is wider than its window.
        browser.set_window_size(1000, 640)


@pytest.fixture(scope="session")
def limbed_plot(small, tmp_path_factory):
    return write_labelled(small, tmp_path_factory.mktemp("labelled"))
