"""Headless Chromium, for the tests and benchmarks of the page."""

import json
import os
import re
import shutil
from contextlib import contextmanager

import numpy as np
from playwright.sync_api import expect, sync_playwright

from commands import eventually, running

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
expect.set_options(timeout=90_000)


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


@contextmanager
def watching(browser, folder, *arguments, **options):
    """The page of a running command. Anything on its console fails the test."""
    with running(*arguments, log=folder / "log", cwd=folder, **options) as process:
        page, complaints = browser.new_page(viewport={"width": 1366, "height": 768}), []
        page.set_default_timeout(90_000)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on(
            "request", lambda r: r.url.startswith(("http://127.0.0.1:", "blob:")) or complaints.append(r.url)
        )
        page.goto(page_address(folder / "log"))
        page.process, page.complaints = process, complaints
        yield page
        page.close()
        assert complaints == []
    assert "Traceback" not in (folder / "log").read_text()


def on_canvas(page, selector, across, down):
    """Where on the screen a canvas draws these coordinates."""
    canvas = page.locator(selector)
    box, scales = canvas.bounding_box(), json.loads(canvas.get_attribute("data-scales"))
    left, top = (
        np.interp(v, (s["first"], s["last"]), (s["start"], s["end"]))
        for v, s in zip((across, down), scales, strict=True)
    )
    return box["x"] + left, box["y"] + top


def point_at(page, selector, across, down):
    page.mouse.move(*on_canvas(page, selector, across, down))
