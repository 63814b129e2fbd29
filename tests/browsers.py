"""A headless browser: Chromium, or Firefox if PDAL_TREEX_GECKODRIVER names its driver."""

import json
import os
import shutil
from contextlib import contextmanager

from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.actions.pointer_input import PointerInput

_QUIET = ["quic", "background-networking", "component-update", "sync"]
GECKODRIVER = os.environ.get("PDAL_TREEX_GECKODRIVER")


def programs():
    if GECKODRIVER:
        return shutil.which("firefox") or shutil.which("firefox-esr"), GECKODRIVER
    browser = os.environ.get("PDAL_TREEX_CHROME") or shutil.which("chromium") or shutil.which("chromium-browser")
    return browser, os.environ.get("PDAL_TREEX_CHROMEDRIVER") or shutil.which("chromedriver")


def headless(webgl=True, downloads=None):
    if GECKODRIVER:
        return _firefox(webgl, downloads)
    options = webdriver.ChromeOptions()
    options.binary_location, driver = programs()
    flags = ["--headless", "--no-first-run", "--window-size=1300,1500", *(f"--disable-{name}" for name in _QUIET)]
    flags += ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"] if webgl else ["--disable-3d-apis"]
    for flag in flags + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    browser = webdriver.Chrome(options, webdriver.ChromeService(driver))
    if downloads:
        browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(downloads)})
    return browser


def _firefox(webgl, downloads):
    """It has no WebGL without a display, so run it under xvfb-run."""
    options = webdriver.FirefoxOptions()
    options.binary_location, driver = programs()
    wishes = {"webgl.disabled": not webgl, "webgl.force-enabled": webgl, "browser.download.folderList": 2}
    wishes |= {"browser.download.dir": str(downloads), "browser.download.alwaysOpenPanel": False}
    for name, value in wishes.items():
        options.set_preference(name, value)
    options.enable_bidi = True  # For `width_of`.
    browser = webdriver.Firefox(options, webdriver.FirefoxService(driver))
    browser.set_window_size(1300, 1500)
    return browser


@contextmanager
def width_of(browser, width, height=800):
    """Gives the page this size for a while. A window can't be made as narrow as a phone."""
    if GECKODRIVER:
        tab = browser.current_window_handle
        browser.browsing_context.set_viewport(tab, {"width": width, "height": height})
    else:
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    _wait_for_a_frame(browser)
    try:
        yield
    finally:
        if GECKODRIVER:
            browser.browsing_context.set_viewport(tab, None)
        else:
            browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
        _wait_for_a_frame(browser)


def _wait_for_a_frame(browser):
    """A page learns of its new size with the next frame, and then draws its table again."""
    browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")


def _log(browser, kind):
    return [] if GECKODRIVER else browser.get_log(kind)


def complaints(browser):
    """But for the software renderer's on its own speed."""
    return [entry for entry in _log(browser, "browser") if "GPU stall" not in entry["message"]]


def load(browser, path):
    """The page must ask for nothing but itself."""
    browser.get("about:blank")
    _log(browser, "performance")
    browser.get(path.as_uri())
    events = [json.loads(entry["message"])["message"] for entry in _log(browser, "performance")]
    asked = {event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"}
    assert GECKODRIVER or {url for url in asked if not url.startswith("data:")} == {path.as_uri()}
    assert complaints(browser) == []


def text(browser, selector):
    return [element.text for element in browser.find_elements("css selector", selector)]


def press(browser, *keys):
    """Returns the element that has the focus afterwards."""
    ActionChains(browser).send_keys(*keys).perform()
    return browser.switch_to.active_element


def is_in_window(browser, selector):
    """Whether all of an element can be seen without scrolling."""
    return browser.execute_script(
        "const box = document.querySelector(arguments[0]).getBoundingClientRect();"
        "return box.top > -1 && box.left > -1 && box.bottom < innerHeight + 1 && box.right < innerWidth + 1",
        selector,
    )


def _in_window(browser, canvas, path):
    left, top = browser.execute_script(
        "const own = byId(arguments[0]); own.scrollIntoView({block: 'nearest'});"
        "const box = own.getBoundingClientRect(); return [box.left, box.top]",
        canvas,
    )
    return [(round(left + x), round(top + y)) for x, y, *_ in path]


def drag(browser, canvas, path, times=1):
    """With the mouse, through pixels of a canvas."""
    actions, (first, *rest) = ActionBuilder(browser, duration=0), _in_window(browser, canvas, path)
    for _ in range(times):
        actions.pointer_action.move_to_location(*first).pointer_down()
        for place in rest:
            actions.pointer_action.move_to_location(*place)
        actions.pointer_action.pointer_up()
    actions.perform()


def click_at(browser, canvas, place, times=1):
    drag(browser, canvas, [place], times)


def point_at(browser, canvas, place):
    actions = ActionBuilder(browser, duration=0)
    actions.pointer_action.move_to_location(*_in_window(browser, canvas, [place])[0])
    actions.perform()


def touch(browser, canvas, *paths):
    """A finger goes along each path."""
    actions = ActionBuilder(browser, mouse=PointerInput("touch", "finger 0"))
    fingers = [
        *actions.pointer_inputs,
        *(actions.add_pointer_input("touch", f"finger {n}") for n in range(1, len(paths))),
    ]
    for finger, path in zip(fingers, paths, strict=True):
        for step, (x, y) in enumerate(_in_window(browser, canvas, path)):
            finger.create_pointer_move(duration=30, x=x, y=y)
            if step == 0:
                finger.create_pointer_down(button=0)
        finger.create_pointer_up(0)
    actions.perform()
    actions.clear_actions()
