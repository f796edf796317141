// @ts-check
// Joins the parts of the page.

const REFRESH_MS = 2000;
/** An update that is run again sooner than this is taken for a double click. */
const DOUBLE_CLICK_MS = 500;

let vocabulary = new Vocabulary({ predicates: [], classes: [], subjects: [], prefixes: [], has_named_graphs: true });
/** The number of statements when the vocabulary was read. @type {number | undefined} */
let vocabularyQuads;
let lastUpdate = { text: "", time: 0 };

const editor = new Editor(() => {
  tabs.edit(editor.text);
  byId("link").hidden = true;
});
const completion = new Completion(editor, () => vocabulary);
const tabs = new Tabs((tab) => {
  editor.show(tab.text);
  completion.close();
  noteInHistory(tab);
  draw();
});

/** @type {() => void} */
function draw() {
  const { running, outcome } = tabs.current;
  setEnabled("run", !running);
  setEnabled("stop", Boolean(running));
  byId("running").hidden = !running;
  byId("outcome").ariaBusy = String(Boolean(running));
  drawOutcome(outcome, vocabulary);
}

/**
 * Runs one request for the current tab, which shows `meanwhile`. If it fails, the error is added to that.
 * @type {(meanwhile: Outcome, request: (signal: AbortSignal) => Promise<Outcome>) => Promise<void>}
 */
async function perform(meanwhile, request) {
  const tab = tabs.current;
  if (tab.running) return;
  const { signal } = (tab.running = new AbortController());
  tab.outcome = { ...meanwhile, error: undefined };
  draw();
  try {
    tab.outcome = await request(signal);
  } catch (error) {
    const stopped = isUpdate(meanwhile.text) ? "Stopped. The update may have happened, whole or not at all." : "Stopped.";
    const message = signal.aborted ? stopped : /** @type {Error} */ (error).message;
    tab.outcome = { ...meanwhile, error: message };
    if (editor.text === meanwhile.text) editor.markFault(message);
  }
  tab.running = undefined;
  draw();
  refresh(false);
}

/** @type {(text: string, offset: number, signal: AbortSignal) => Promise<Answer>} */
const preview = (text, offset, signal) => callForJson(`preview?offset=${offset}`, { method: "POST", body: text, signal });

/** @type {() => Promise<void>} */
async function run() {
  const tab = tabs.current;
  const { text, outcome } = tab;
  if (text === lastUpdate.text && performance.now() - lastUpdate.time < DOUBLE_CLICK_MS) return;
  const blank = { text, first: 0, history: outcome?.text === text ? outcome.history : [] };
  completion.close();
  await perform(blank, async (signal) => {
    if (!isUpdate(text)) {
      const answer = await preview(text, 0, signal);
      return { ...blank, answer, history: [...blank.history, answer.pages] };
    }
    lastUpdate = { text, time: performance.now() };
    const done = await sendUpdate(text, signal);
    vocabularyQuads = undefined;
    return { ...blank, done };
  });
  if (tab === tabs.current) scrollToOutcome();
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
  byId("rows").scrollTop = 0;
}

/** @type {(format: Format) => void} */
function download([, mediaType, extension]) {
  const { outcome, name } = tabs.current;
  if (!outcome) return;
  perform(outcome, async (signal) => {
    const headers = { "Content-Type": "application/sparql-query", Accept: mediaType };
    const href = URL.createObjectURL(await call("sparql", { method: "POST", body: outcome.text, headers, signal }));
    element("a", { href, download: `${name}.${extension}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
    return { ...outcome, error: undefined };
  });
}

/** Opens and runs the query of a link in the results, as a new entry of the history. @type {(hash: string) => Promise<void>} */
async function follow(hash) {
  history.pushState(null, "");
  openLink(tabs, hash);
  // The link itself is about to go.
  byId("outcome").focus({ preventScroll: true });
  await run();
}

/** @type {(writable: boolean) => Promise<void>} */
async function readVocabulary(writable) {
  vocabulary = new Vocabulary(await callForJson("vocabulary", { mayAsk: false }));
  const options = vocabulary.examples(writable).map(([title, text]) => new Option(title, text));
  byId("examples").replaceChildren(new Option("Examples", ""), ...options);
}

/** @type {(mayAsk: boolean) => Promise<void>} */
async function refresh(mayAsk) {
  try {
    const { quads, writable, store, locality } = await callForJson("stats", { mayAsk });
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

/** @type {(isFirst: boolean) => Promise<void>} */
async function keepRefreshing(isFirst) {
  if (isFirst || !document.hidden) await refresh(isFirst);
  setTimeout(() => keepRefreshing(false), REFRESH_MS);
}

editor.field.addEventListener("keydown", (event) => {
  if (event.isComposing) return;
  const isCommand = event.ctrlKey || event.metaKey;
  if (isCommand && event.key === "Enter") {
    if (!event.repeat) run();
  } else if (event.ctrlKey && event.key === " ") completion.offer(true);
  else if (isCommand && event.key === "/") editor.toggleComment();
  else if (!event.shiftKey && completion.handle(event.key)) event.stopPropagation();
  else if (event.key === "Enter") editor.breakLine();
  else return;
  event.preventDefault();
});
onPress("run", (event) => event.detail > 1 || run());
onPress("stop", () => tabs.current.running?.abort());
onPress("share", () => share(tabs.current));
onPress("enter-token", () => refresh(true));
onPress("cancel-token", () => byId("token-dialog").close());
onPress("new-tab", () => {
  tabs.select(tabs.add(FIRST_QUERY));
  editor.field.focus();
});
onPress("reopen", () => {
  tabs.reopen();
  editor.field.focus();
});
onPress("previous", () => turnTo(Math.max(0, (tabs.current.outcome?.first ?? 0) - pageSize())));
onPress("next", () => turnTo((tabs.current.outcome?.first ?? 0) + byId("results").rows.length - 1));
byId("page-size").addEventListener("change", () => turnTo(tabs.current.outcome?.first ?? 0));
byId("examples").addEventListener("change", () => {
  const { value, text } = byId("examples").selectedOptions[0];
  byId("examples").value = "";
  if (value) tabs.select(tabs.add(value, text));
  editor.field.focus();
});
byId("results").addEventListener("click", (/** @type {any} */ event) => {
  if (!event.target.hash || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  follow(event.target.hash);
});
addEventListener("popstate", () => {
  const hadFocus = byId("outcome").contains(document.activeElement);
  showHistoryEntry(tabs);
  if (hadFocus) byId("outcome").focus({ preventScroll: true });
});
addDownloadButtons(download);
if (!openLink(tabs, location.hash)) tabs.select(tabs.current);
keepRefreshing(true);
