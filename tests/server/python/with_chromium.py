"""The page at / in headless Chromium, on a server that holds <urn:i> <urn:n> i for i below 1,000.

The arguments are the server's URL and, optionally, a file for a screenshot.
"""

import re
import shutil
import sys

from playwright.sync_api import Page, expect, sync_playwright

URL = sys.argv[1]
MARKUP = "<img src=x onerror=document.title=1>"
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


def run(page: Page, query: str) -> None:
    page.get_by_label("SPARQL query").fill(query)
    page.get_by_role("button", name="Run").click()


def exercise(page: Page) -> None:
    expect(page.locator("#store")).to_contain_text("1,000 statements")
    expect(page.locator("#chart")).to_contain_text("No queries yet")

    run(page, "SELECT ?s ?n { ?s <urn:n> ?n } ORDER BY DESC(?n)")
    expect(page.locator("#total_rows")).to_have_text("1,000")
    expect(page.locator("#pages")).to_have_text(re.compile(r"^[1-9]"))
    expect(page.locator("#results tr")).to_have_count(201)
    expect(page.locator("#results tr").nth(1).locator("td")).to_have_text(["<urn:999>", "999"])
    expect(page.locator("#chart circle.read")).to_have_count(1)
    if len(sys.argv) > 2:
        page.screenshot(path=sys.argv[2])

    run(page, f"SELECT ('{MARKUP}' AS ?text) {{}}")
    expect(page.locator("#results td")).to_have_text([f'"{MARKUP}"'])
    expect(page.locator("img")).to_have_count(0)

    run(page, "SELECT nonsense")
    expect(page.get_by_role("alert")).to_contain_text("1:")
    expect(page.locator("#answer")).to_be_hidden()

    run(page, "SELECT * { ?a ?p ?b . ?c ?p ?d . ?e ?p ?f . ?g ?p ?h }")
    page.get_by_role("button", name="Stop").click()
    expect(page.get_by_role("alert")).to_have_text("Stopped.")

    page.get_by_label("SPARQL query").fill("ASK { <urn:7> ?p 7 }")
    page.get_by_label("SPARQL query").press("Control+Enter")
    expect(page.locator("#results td")).to_have_text(["true"])
    expect(page.get_by_role("alert")).to_be_hidden()


def main() -> None:
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "Chromium is not on the PATH"
    expect.set_options(timeout=60_000)
    faults: list[str] = []
    requested: list[str] = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=OFFLINE).new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda request: requested.append(request.url))
        page.goto(URL)
        exercise(page)
    assert not faults, faults
    assert all(url.startswith(URL) for url in requested), requested


if __name__ == "__main__":
    main()
