// @ts-check
// Joins the parts of the page, and talks to the server.

const REFRESH_MS = 2000;

let vocabulary = new Vocabulary({ predicates: [], classes: [], subjects: [] });
/** The number of statements when the vocabulary was read. @type {number | undefined} */
let vocabularyQuads;

const editor = new Editor(() => {
  tabs.current.text = editor.text;
  tabs.save(tabs.current);
});
const completion = new Completion(editor, () => vocabulary);
const tabs = new Tabs((tab) => {
  editor.show(tab.text);
  completion.close();
  draw();
});

/** @type {() => void} */
function draw() {
  const { running, outcome } = tabs.current;
  byId("run").disabled = Boolean(running);
  byId("stop").disabled = !running;
  drawOutcome(outcome, vocabulary.prefixes, download);
}

/**
 * Runs one request for the current tab. If it fails, the tab shows `fallback` with the error.
 * @type {(fallback: Outcome, request: (signal: AbortSignal) => Promise<Outcome>) => Promise<void>}
 */
async function perform(fallback, request) {
  const tab = tabs.current;
  if (tab.running) return;
  const { signal } = (tab.running = new AbortController());
  draw();
  try {
    tab.outcome = await request(signal);
  } catch (error) {
    const stopped = isUpdate(fallback.text) ? "Stopped. The update has happened whole or not at all." : "Stopped.";
    const message = signal.aborted ? stopped : /** @type {Error} */ (error).message;
    tab.outcome = { ...fallback, error: message };
    if (editor.text === fallback.text) editor.markFault(message);
  }
  tab.running = undefined;
  draw();
  await refresh();
}

/** @type {(text: string, offset: number, signal: AbortSignal) => Promise<Answer>} */
const preview = async (text, offset, signal) => (await call(`preview?offset=${offset}`, { method: "POST", body: text, signal })).json();

/** @type {() => Promise<void>} */
function run() {
  const { text, outcome } = tabs.current;
  const blank = { text, first: 0, history: outcome?.text === text ? outcome.history : [] };
  completion.close();
  return perform(blank, async (signal) => {
    if (!isUpdate(text)) {
      const answer = await preview(text, 0, signal);
      return { ...blank, answer, history: [...blank.history, answer.pages] };
    }
    const count = async () => (await (await call("stats", { signal })).json()).quads;
    const before = await count();
    await call("sparql", { method: "POST", body: text, headers: { "Content-Type": "application/sparql-update" }, signal });
    const after = await count().catch(() => undefined);
    vocabularyQuads = undefined;
    const change = after === undefined ? "" : ` The store had ${number(before)} statements and has ${number(after)}.`;
    return { ...blank, done: `Updated.${change}` };
  });
}

/** Shows the rows from `first` on, and runs the query again if they are not at hand. @type {(first: number) => void} */
function turnTo(first) {
  const { outcome } = tabs.current;
  if (!outcome?.answer) return;
  const { offset, rows, total_rows } = outcome.answer;
  if (first === offset || (first > offset && Math.min(first + pageSize(), total_rows) <= offset + rows.length)) {
    outcome.first = first;
    draw();
  } else {
    perform(outcome, async (signal) => ({ ...outcome, error: undefined, first, answer: await preview(outcome.text, first, signal) }));
  }
  byId("results").parentNode.scrollTop = 0;
}

/** @type {(format: Format) => void} */
function download([, mediaType, extension]) {
  const { outcome, name } = tabs.current;
  if (!outcome) return;
  perform(outcome, async (signal) => {
    const headers = { "Content-Type": "application/sparql-query", Accept: mediaType };
    const href = URL.createObjectURL(await (await call("sparql", { method: "POST", body: outcome.text, headers, signal })).blob());
    element("a", { href, download: `${name}.${extension}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
    return { ...outcome, error: undefined };
  });
}

/** @type {(writable: boolean) => Promise<void>} */
async function readVocabulary(writable) {
  vocabulary = new Vocabulary(await (await call("vocabulary")).json());
  const options = vocabulary.examples(writable).map(([title, text]) => new Option(title, text));
  byId("examples").replaceChildren(new Option("Examples", ""), ...options);
}

/** @type {() => Promise<void>} */
async function refresh() {
  try {
    const { quads, writable, store, locality } = await (await call("stats")).json();
    // Not while the list of examples may be open.
    if (quads !== vocabularyQuads && document.activeElement !== byId("examples")) {
      await readVocabulary(writable);
      vocabularyQuads = quads;
    }
    byId("store").textContent = [
      `${number(quads)} statements`,
      `${number(store.stored_bytes / 1e6)} MB stored`,
      `${number(store.records_moved)} records moved`,
      writable ? "writable" : "read-only",
    ].join(" · ");
    byId("chart").replaceChildren(...chart(locality));
  } catch (error) {
    byId("store").textContent = `No statistics: ${/** @type {Error} */ (error).message}`;
  }
}

/** @type {() => Promise<void>} */
async function keepRefreshing() {
  if (!document.hidden) await refresh();
  setTimeout(keepRefreshing, REFRESH_MS);
}

/** Opens `#query=…&name=…` in a new tab. A link may come from anywhere, so this runs nothing. @type {(hash: string) => boolean} */
function openLink(hash) {
  const link = new URLSearchParams(hash.slice(1));
  const text = link.get("query");
  if (text === null) return false;
  tabs.select(tabs.add(text, link.get("name") ?? undefined));
  history.replaceState(null, "", location.pathname);
  return true;
}

editor.field.addEventListener("keydown", (event) => {
  if (event.isComposing) return;
  const isCommand = event.ctrlKey || event.metaKey;
  if (isCommand && event.key === "Enter") run();
  else if (event.ctrlKey && event.key === " ") completion.offer(true);
  else if (isCommand && event.key === "/") editor.toggleComment();
  else if (completion.handle(event.key)) event.stopPropagation();
  else if (event.key === "Enter") editor.breakLine();
  else return;
  event.preventDefault();
});
byId("form").addEventListener("submit", (/** @type {Event} */ event) => {
  event.preventDefault();
  run();
});
byId("stop").addEventListener("click", () => tabs.current.running?.abort());
byId("new-tab").addEventListener("click", () => {
  tabs.select(tabs.add(FIRST_QUERY));
  editor.field.focus();
});
byId("examples").addEventListener("change", () => {
  const { value, text } = byId("examples").selectedOptions[0];
  byId("examples").value = "";
  if (value) tabs.select(tabs.add(value, text));
  editor.field.focus();
});
byId("previous").addEventListener("click", () => turnTo(Math.max(0, (tabs.current.outcome?.first ?? 0) - pageSize())));
byId("next").addEventListener("click", () => turnTo((tabs.current.outcome?.first ?? 0) + byId("results").rows.length - 1));
byId("page-size").addEventListener("change", () => turnTo(tabs.current.outcome?.first ?? 0));
byId("results").addEventListener("click", (/** @type {any} */ event) => {
  if (!event.target.hash || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  if (openLink(event.target.hash)) run();
});
addEventListener("hashchange", () => openLink(location.hash));
if (!openLink(location.hash)) tabs.select(tabs.current);
keepRefreshing();
