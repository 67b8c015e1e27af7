"""Headless Chromium, for the tests and benchmarks of the page."""

import os
import re
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from commands import eventually

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def find_chromium():
    names = [os.environ.get("INSONIFY_CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=QUIET)
        try:
            yield browser
        finally:
            browser.close()


def page_address(log):
    """The address that a running command has printed to its log."""
    return eventually(lambda: re.search(r"live page is at (\S+)", log.read_text()))[1]
