"""Retakes report.png, the top of a report, with the Chromium on PATH: python docs/report_picture.py out/report.html"""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

WIDTH = 1120

if len(sys.argv) != 2:
    sys.exit(__doc__)
with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium") or shutil.which("google-chrome"))
    page = browser.new_page(viewport={"width": WIDTH, "height": 900}, device_scale_factor=1.2)
    page.goto(Path(sys.argv[1]).resolve().as_uri())
    last = page.locator("#system > :nth-child(2)").bounding_box()
    assert last
    top = {"x": 0, "y": 0, "width": WIDTH, "height": last["y"] + last["height"] + 20}
    page.screenshot(path=Path(__file__).with_name("report.png"), full_page=True, clip=top)
