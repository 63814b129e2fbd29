"""Headless Chromium."""

import os
import shutil

from selenium import webdriver

_QUIET = ["quic", "background-networking", "component-update", "sync"]


def programs():
    browser = os.environ.get("PDAL_TREEX_CHROME") or shutil.which("chromium") or shutil.which("chromium-browser")
    return browser, os.environ.get("PDAL_TREEX_CHROMEDRIVER") or shutil.which("chromedriver")


def headless(webgl=True):
    options = webdriver.ChromeOptions()
    options.binary_location, driver = programs()
    flags = ["--headless", "--no-first-run", "--window-size=1300,1500", *(f"--disable-{name}" for name in _QUIET)]
    flags += ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"] if webgl else ["--disable-3d-apis"]
    for flag in flags + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(driver))
