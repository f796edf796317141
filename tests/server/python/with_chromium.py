"""The page at / in headless Chromium.

The server is writable, and holds <urn:i> <urn:n> i for i below 1,000.
The argument is its URL.
"""

import re
import sys

from browser import chromium, editor, first_row, run, screenshot
from playwright.sync_api import Page, expect

URL = sys.argv[1]
MARKUP = "<img src=x onerror=document.title=1>"
PEOPLE = """PREFIX foaf: <http://xmlns.com/foaf/0.1/>
PREFIX shop: <http://example.org/shop/>
INSERT DATA { shop:ada a foaf:Person ; foaf:name "Ada"@en ; shop:bought shop:pen }"""


def results_are_paged_and_their_pages_counted(page: Page) -> None:
    expect(page.locator("#store")).to_contain_text("1,000 statements")
    expect(page.locator("#chart")).to_contain_text("No queries yet")
    run(page, "SELECT ?half ?n { VALUES ?half { 1 2 } ?s <urn:n> ?n } ORDER BY ?half DESC(?n)")
    expect(page.locator("#range")).to_have_text("1–50 of 2,000")
    expect(page.locator("#pages")).to_have_text(re.compile(r"^[1-9]"))
    expect(page.locator("#chart circle.read")).to_have_count(1)
    expect(first_row(page)).to_have_text(["1", "999"])
    page.get_by_label("Next page").click()
    expect(first_row(page)).to_have_text(["1", "949"])
    page.get_by_label("Previous page").click()
    page.get_by_label("Rows a page").select_option("1000")
    expect(page.locator("#results tr")).to_have_count(1001)
    page.get_by_label("Next page").click()
    expect(first_row(page)).to_have_text(["2", "999"])
    expect(page.get_by_label("Next page")).to_be_disabled()
    page.get_by_label("Rows a page").select_option("50")
    editor(page).press("Control+Enter")
    expect(page.locator("#history")).to_have_text(re.compile(r"Pages in each run: \d+ → \d+"))


def each_format_downloads_whole(page: Page) -> None:
    for query, formats in [
        (
            "SELECT ?s { ?s ?p ?o }",
            {"CSV": "s\r\n", "TSV": "?s\n", "JSON": '"bindings"', "XML": "<sparql"},
        ),
        (
            "CONSTRUCT WHERE { ?s ?p ?o }",
            {"Turtle": "<urn:n>", "N-Triples": " .\n", "JSON-LD": "@id"},
        ),
    ]:
        run(page, query)
        for name, mark in formats.items():
            with page.expect_download() as download:
                page.get_by_role("button", name=name, exact=True).click()
            text = download.value.path().read_bytes().decode()
            assert mark in text and len(set(re.findall(r"urn:\d+", text))) == 1000, name


def text_stays_text(page: Page) -> None:
    run(page, f"SELECT ('{MARKUP}' AS ?text) {{}}")
    expect(page.locator("#results td")).to_have_text([f'"{MARKUP}"'])
    expect(page.locator("#colours .string")).to_have_text([f"'{MARKUP}'"])
    expect(page.locator("#colours .keyword")).to_have_text(["SELECT", "AS"])
    expect(page.locator("img")).to_have_count(0)


def errors_are_marked_in_place(page: Page) -> None:
    run(page, "SELECT * {\n  ?s ?p '😀😀' . ?s ?p ] . ?a ?b ?c\n}")
    expect(page.get_by_role("alert")).to_be_visible()
    expect(page.locator("#colours .faulty")).to_contain_text("]")
    expect(page.locator("#answer")).to_be_hidden()
    screenshot(page, "error")
    editor(page).press("x")
    expect(page.locator("#colours .faulty")).to_have_count(0)
    run(page, "SELECT * { ?a ?p ?b . ?c ?p ?d . ?e ?p ?f . ?g ?p ?h }")
    page.get_by_role("button", name="Stop").click()
    expect(page.get_by_role("alert")).to_have_text("Stopped.")


def updates_feed_completion_and_examples(page: Page) -> None:
    run(page, PEOPLE)
    expect(page.locator("#done")).to_contain_text("had 1,000 statements and has 1,003")
    expect(page.locator("#store")).to_contain_text("1,003 statements")
    editor(page).fill("")
    editor(page).press_sequentially("SELECT ?o { ?s sho")
    expect(page.locator("#choices li")).to_have_text(["shop:http://example.org/shop/"])
    editor(page).press("Tab")
    expect(page.locator("#choices li")).to_have_text(["shop:bought"])
    screenshot(page, "completion")
    editor(page).press("Tab")
    editor(page).press_sequentially(" ?o }")
    expect(editor(page)).to_have_value(
        "PREFIX shop: <http://example.org/shop/>\nSELECT ?o { ?s shop:bought ?o }"
    )
    editor(page).press("Control+Enter")
    page.get_by_role("link", name="shop:pen").click()
    expect(first_row(page)).to_have_text(["shop:ada", "shop:bought", "shop:pen"])

    titles = page.locator("#examples option").all_text_contents()[1:]
    assert "What is said of each foaf:Person" in titles, titles
    for title in titles:
        page.get_by_label("Examples").select_option(label=title)
        editor(page).press("Control+Enter")
        expect(page.locator("#answer:visible, #done:visible")).to_have_count(1)
        if "foaf:Person" in title:
            screenshot(page, "desktop")
        page.get_by_label(f"Close {title}").click()


def tabs_survive_a_reload(page: Page) -> None:
    page.get_by_label("New tab").click()
    editor(page).fill("ASK { <urn:7> ?p 7 }")
    page.once("dialog", lambda dialog: dialog.accept("Seven"))
    page.get_by_role("tab", selected=True).dblclick()
    page.reload()
    expect(page.get_by_role("tab")).to_have_text(["Query 1", "shop:pen", "Seven"])
    editor(page).press("Control+Enter")
    expect(page.locator("#results td")).to_have_text(["true"])
    page.goto(f"{URL}/#query=CLEAR+ALL")
    expect(editor(page)).to_have_value("CLEAR ALL")
    expect(page.locator("#done")).to_be_hidden()


def it_fits_a_phone(page: Page) -> None:
    page.set_viewport_size({"width": 360, "height": 700})
    page.emulate_media(color_scheme="dark")
    run(
        page,
        "SELECT * WHERE {\n  ?subject ?predicate ?object "
        "FILTER(!isNumeric(?object) || ?object < 3)\n}",
    )
    expect(page.locator("#range")).to_have_text("1–7 of 7")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    # The coloured copy wraps as the text area does.
    assert editor(page).evaluate("field => field.scrollHeight <= field.clientHeight")
    screenshot(page, "phone")


def main() -> None:
    faults: list[str] = []
    requested: list[str] = []
    with chromium() as browser:
        page = browser.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda request: requested.append(request.url))
        page.goto(URL)
        assert not faults, faults
        results_are_paged_and_their_pages_counted(page)
        each_format_downloads_whole(page)
        text_stays_text(page)
        errors_are_marked_in_place(page)
        updates_feed_completion_and_examples(page)
        tabs_survive_a_reload(page)
        it_fits_a_phone(page)
    assert not faults, faults
    assert all(url.removeprefix("blob:").startswith(URL) for url in requested), requested


if __name__ == "__main__":
    main()
