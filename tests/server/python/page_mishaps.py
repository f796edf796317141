"""The ways in which the page could lose work or mislead, each in a fresh profile of Chromium.

The arguments are the URLs of four writable servers that hold <urn:i> <urn:n> i for i below 1,000:
an open one, one whose writes need the token "sesame", one that needs it for everything, and one
whose default graph is the union of all graphs.
"""

import re
import sys
import urllib.request
from collections.abc import Callable

from browser import button, chromium, editor, first_row, run, screenshot
from playwright.sync_api import Page, Route, expect

URL, GUARDED, PRIVATE, UNION = sys.argv[1:5]
SLOW = "SELECT * { ?a ?p ?b . ?c ?p ?d . ?e ?p ?f . ?g ?p ?h }"
# The prefix is not one that the page would make up, and all the data is in a named graph.
SHELF = """
@prefix lib: <https://schema.org/> . @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
lib:emma a lib:Book ; rdfs:label "Emma" ; lib:author lib:austen .
lib:paperback a lib:BookFormatType .
""" + "".join(f"lib:copy{number} lib:copyOf lib:persuasion .\n" for number in range(1200))

TESTS: list[Callable[[Page], None]] = []


def test(function: Callable[[Page], None]) -> Callable[[Page], None]:
    TESTS.append(function)
    return function


def send(method: str, path: str, kind: str, body: str) -> bytes:
    request = urllib.request.Request(URL + path, body.encode(), {"Content-Type": kind})
    request.method = method
    with urllib.request.urlopen(request) as response:
        return bytes(response.read())


def count(pattern: str) -> int:
    answer = send("POST", "/sparql", "application/sparql-query", f"SELECT ?s {{ {pattern} }}")
    return answer.count(b'"type"')


def type_afresh(page: Page, text: str) -> None:
    editor(page).fill("")
    editor(page).press_sequentially(text)


def texts_of_tabs(page: Page) -> list[str]:
    texts = []
    for tab in page.get_by_role("tab").all():
        tab.click()
        texts.append(editor(page).input_value())
    return texts


@test
def enter_takes_only_a_completion_that_was_chosen(page: Page) -> None:
    for text in ['"Hund"@de', "lib:Boo", "lib:Book", "sel"]:
        type_afresh(page, text)
        expect(page.locator("#choices")).to_be_visible(visible="@" not in text)
        editor(page).press("Enter")
        expect(editor(page)).to_have_value(f"{text}\n")
    for key in ["ArrowDown", "Control+ "]:
        type_afresh(page, "sel")
        editor(page).press(key)
        editor(page).press("Enter")
        expect(editor(page)).to_have_value("SELECT")


@test
def completing_inside_a_word_replaces_it(page: Page) -> None:
    declaration = "PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>\n"
    for word, left in [("rdfs:label", 3), ("<https://schema.org/author>", 4)]:
        editor(page).fill(f"{declaration}?s {word} ?o")
        for key in ["ArrowLeft"] * (3 + left) + ["Control+ ", "Enter"]:
            editor(page).press(key)
        expect(page.locator("#choices")).to_be_hidden()
        expect(editor(page)).to_have_value(f"{declaration}?s {word} ?o")


@test
def links_and_examples_reach_predicates_and_named_graphs(page: Page) -> None:
    run(page, "SELECT ?g ?p { GRAPH ?g { ?s ?p <https://schema.org/austen> } }")
    page.get_by_role("link", name="lib:author").click()
    expect(first_row(page)).to_have_text(["lib:emma", "lib:author", "lib:austen", "urn:shelf"])
    page.get_by_role("link", name="urn:shelf").click()
    expect(page.locator("#range")).to_have_text("1–50 of 1,204")
    for title in page.locator("#examples option").all_text_contents()[1:-1]:
        page.get_by_label("Examples").select_option(label=title)
        editor(page).press("Control+Enter")
        expect(page.locator("#range:visible")).to_have_text(re.compile("^1–"))


@test
def an_iri_with_many_rows_is_paged_to_its_end(page: Page) -> None:
    run(page, "SELECT * { VALUES ?book { <https://schema.org/persuasion> } }")
    page.get_by_role("link", name="lib:persuasion").click()
    expect(page.locator("#range")).to_have_text("1–50 of 1,200")
    screenshot(page, "links")
    page.get_by_label("Rows a page").select_option("1000")
    page.get_by_label("Next page").click()
    expect(page.locator("#range")).to_have_text("1,001–1,200 of 1,200")


@test
def two_windows_keep_what_each_has_typed(page: Page) -> None:
    idle = page.context.new_page()
    idle.goto(URL)
    editor(page).fill("# first")
    late = page.context.new_page()
    late.goto(URL)
    editor(late).fill("# late")
    editor(idle).fill("# idle")
    # The windows hear of one another's changes a moment later.
    page.wait_for_function("() => JSON.stringify(localStorage).match(/# \\w+/g).length === 3")
    page.reload()
    expect(editor(page)).to_have_value("# first")
    assert sorted(texts_of_tabs(page)) == ["# first", "# idle", "# late"]


@test
def closing_a_tab_can_be_undone(page: Page) -> None:
    editor(page).fill("# precious")
    page.get_by_label("Close Query 1").click()
    page.reload()
    assert "# precious" not in texts_of_tabs(page)
    button(page, "Undo close").click()
    expect(editor(page)).to_have_value("# precious")
    expect(button(page, "Undo close")).to_be_hidden()


@test
def a_slow_request_shows_that_it_is_running(page: Page) -> None:
    for slow in [
        SLOW,
        SLOW.replace("SELECT *", "DELETE { ?a ?a ?h } WHERE")[:-1]
        + "FILTER(?b + ?d + ?f + ?h < 0) }",
    ]:
        run(page, "ASK {}")
        expect(first_row(page)).to_have_text(["true"])
        run(page, slow)
        expect(page.get_by_text("Running…")).to_be_visible()
        expect(page.locator("#answer")).to_be_hidden()
        screenshot(page, "running")
        button(page, "Stop").click()
        expect(page.get_by_role("alert")).to_contain_text("Stopped.")
        expect(page.get_by_text("Running…")).to_be_hidden()


@test
def a_lost_answer_is_explained(page: Page) -> None:
    def deliver_twice_and_lose_the_answer(route: Route) -> None:
        assert [route.fetch().status, route.fetch().status] == [204, 204]
        route.abort("connectionreset")

    page.route("**/sparql", deliver_twice_and_lose_the_answer)
    run(page, "INSERT DATA { [] <urn:lost> 1 }")
    expect(page.get_by_role("alert")).to_contain_text(re.compile("No answer.*may have happened"))
    assert count("?s <urn:lost> 1") == 1
    screenshot(page, "lost")
    page.route("**/*", lambda route: route.abort("connectionrefused"))
    run(page, "ASK {}")
    expect(page.get_by_role("alert")).to_have_text(re.compile("has stopped, or the .* lost.$"))
    run(page, "CLEAR ALL")
    expect(page.get_by_role("alert")).to_contain_text("The update was not sent.")


@test
def a_query_is_shared_by_a_link(page: Page) -> None:
    query = "ASK { # 100% & more\n  ?s ?p 'é+' }"
    editor(page).fill(query)
    button(page, "Share").click()
    link = page.get_by_label("Link to this query").input_value()
    screenshot(page, "share")
    assert page.context.browser
    with page.context.browser.new_context() as stranger:
        other = stranger.new_page()
        other.goto(link)
        expect(editor(other)).to_have_value(query)


@test
def back_returns_to_the_last_results(page: Page) -> None:
    run(page, "SELECT ?s { ?s <urn:n> 7 }")
    page.get_by_role("link").click()
    expect(first_row(page)).to_have_count(4)
    page.go_back()
    expect(editor(page)).to_have_value("SELECT ?s { ?s <urn:n> 7 }")
    expect(first_row(page)).to_have_count(1)
    page.go_forward()
    expect(first_row(page)).to_have_count(4)


@test
def a_double_click_runs_an_update_once(page: Page) -> None:
    editor(page).fill("INSERT DATA { [] <urn:clicked> 1 }")
    button(page, "Run").dblclick(delay=150)
    expect(page.locator("#done")).to_be_visible()
    assert count("?s <urn:clicked> 1") == 1


@test
def literals_are_shown_as_they_are(page: Page) -> None:
    run(page, r"SELECT ('a   b\n\tc \\n \"d\"'@en AS ?text) (<urn:f>() AS ?none) {}")
    expect(page.locator("#warning")).to_contain_text("<urn:f> is not known")
    assert first_row(page).first.inner_text() == '"a   b\n\tc \\n "d""@en'
    screenshot(page, "literal")


@test
def the_keyboard_keeps_its_place(page: Page) -> None:
    editor(page).fill("SELECT * { ?s <urn:n> ?o } LIMIT 100")
    for name, then in [("Run", "1–50 of 100"), ("Next page", "51–100 of 100"), ("CSV", "51–")]:
        button(page, name).press("Enter")
        expect(page.locator("#range:visible")).to_contain_text(then)
        expect(page.get_by_text("Running…")).to_be_hidden()
        expect(button(page, name)).to_be_focused()
    page.get_by_role("link").first.press("Enter")
    expect(page.locator("#range:visible")).to_have_text("1–1 of 1")
    expect(page.locator("#outcome")).to_be_focused()
    for control, key in [
        (page.get_by_role("tab").first, "Enter"),
        (page.locator(":focus"), "ArrowRight"),
        (page.get_by_label("Close Query 1"), "Enter"),
    ]:
        control.press(key)
        expect(page.get_by_role("tab", selected=True)).to_be_focused()
    run(page, SLOW)
    button(page, "Stop").press("Enter")
    expect(page.get_by_role("alert")).to_have_text("Stopped.")
    expect(button(page, "Stop")).to_be_focused()


@test
def a_phone_shows_the_first_row(page: Page) -> None:
    for height in [640, 360]:
        page.set_viewport_size({"width": 360, "height": height})
        run(page, f"SELECT * {{ GRAPH ?g {{ ?s ?p ?o }} }} LIMIT {height}")
        expect(page.locator("#range")).to_contain_text(str(height))
        expect(first_row(page).first).to_be_in_viewport(ratio=0.95)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        screenshot(page, f"phone-{height}")


@test
def the_token_is_asked_for_when_it_is_needed(page: Page) -> None:
    def give(token: str) -> None:
        page.get_by_label("Token", exact=True).fill(token)
        page.keyboard.press("Enter")

    page.goto(GUARDED)
    expect(page.locator("#store")).to_contain_text("1,000 statements")
    run(page, "INSERT DATA { <urn:a> <urn:b> 1 }")
    give("barley")
    expect(page.get_by_role("dialog")).to_contain_text("wrong")
    screenshot(page, "token")
    give("sesame")
    expect(page.locator("#done")).to_contain_text("has 1,001")

    page.goto(PRIVATE)
    button(page, "Cancel").click()
    button(page, "Enter the token").click()
    give("sesame")
    expect(page.locator("#store")).to_contain_text("1,000 statements")
    page.reload()
    run(page, "ASK { ?s ?p 7 }")
    expect(first_row(page)).to_have_text(["true"])
    assert "sesame" not in page.evaluate("JSON.stringify(localStorage) + location.href")


@test
def the_union_shows_no_statement_twice(page: Page) -> None:
    page.goto(UNION)
    expect(editor(page)).to_have_value("SELECT * WHERE {\n  ?s ?p ?o\n}\nLIMIT 100")
    run(page, "INSERT DATA { GRAPH <urn:shelf> { <urn:emma> <urn:author> <urn:austen> } }")
    expect(page.locator("#store")).to_contain_text("1,001 statements")
    page.reload()
    page.get_by_label("Examples").select_option(label="Predicates, by use")
    editor(page).press("Control+Enter")
    expect(page.locator("#results tr").last.locator("td").last).to_have_text("1")
    run(page, "SELECT ?who { ?book <urn:author> ?who }")
    page.get_by_role("link", name="austen").click()
    expect(first_row(page)).to_have_count(4)
    expect(first_row(page).last).to_contain_text("shelf")
    expect(page.locator("#results tr")).to_have_count(2)


def main() -> None:
    send("PUT", "/store?graph=urn:shelf", "text/turtle", SHELF)
    faults: list[str] = []
    with chromium() as browser:
        for function in TESTS:
            with browser.new_context() as profile:
                profile.on("weberror", lambda error: faults.append(str(error.error)))
                page = profile.new_page()
                page.goto(URL)
                expect(page.locator("#store")).to_contain_text("statements")
                function(page)
            assert not faults, (function.__name__, faults)


if __name__ == "__main__":
    main()
