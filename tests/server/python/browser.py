"""What the tests of the query page share.

`COLOCATE_TEST_SCREENSHOTS` names a folder for screenshots.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, Locator, Page, expect, sync_playwright

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium() -> Iterator[Browser]:
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "Chromium is not on the PATH"
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE)


def editor(page: Page) -> Locator:
    return page.get_by_label("SPARQL query")


def button(page: Page, name: str) -> Locator:
    return page.get_by_role("button", name=name, exact=True)


def run(page: Page, query: str) -> None:
    editor(page).fill(query)
    button(page, "Run").click()


def first_row(page: Page) -> Locator:
    return page.locator("#results tr").nth(1).locator("td")


def screenshot(page: Page, name: str) -> None:
    if folder := os.environ.get("COLOCATE_TEST_SCREENSHOTS"):
        page.screenshot(path=Path(folder) / f"{name}.png")
