"""Chooses the installed lab-method on a replay's live page, and sets its option. Arguments: COMMAND RECORDING."""

import os
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import expect

from browsers import chromium, page_address
from commands import eventually

command, recording = sys.argv[1:]
log = Path("page.log")
environment = {**os.environ, "INSONIFY_NO_BROWSER": "1", "PYTHONPATH": ""}
with log.open("w") as file:
    arguments = [command, "replay", recording, "--loop", "--rate", "1Hz", "--page", "127.0.0.1:0"]
    replay = subprocess.Popen(arguments, stdin=subprocess.DEVNULL, stdout=file, stderr=file, env=environment)
try:
    with chromium() as browser:
        page = browser.new_page()
        page.set_default_timeout(90_000)
        page.goto(page_address(log))
        page.select_option("select[name=method]", "lab-method")
        expect(page.locator("#images canvas[data-method=lab-method]")).to_be_visible()
        page.fill("input[name=f_number]", "-1")
        page.keyboard.press("Enter")
        expect(page.locator("#notice")).to_contain_text("f_number")
except BaseException:
    print(log.read_text())
    raise
finally:
    replay.terminate()
    eventually(lambda: replay.poll() is not None)
