// @ts-check
// Links to queries, and the browser's Back and Forward. Each entry of its history names a tab.

/** @type {(query: string, name: string) => string} */
const linkTo = (query, name) => `#${new URLSearchParams({ query, name })}`;

/** Whether `hash` is a link to a query. One may come from anywhere, so this runs nothing. @type {(tabs: Tabs, hash: string) => boolean} */
function openLink(tabs, hash) {
  const link = new URLSearchParams(hash.slice(1));
  const text = link.get("query");
  if (text !== null) tabs.open(text, link.get("name") ?? undefined);
  return text !== null;
}

/** Shows what the current entry of the history stands for. @type {(tabs: Tabs) => void} */
function showHistoryEntry(tabs) {
  const tab = tabs.all.find(({ id }) => id === history.state?.tab);
  if (tab || !openLink(tabs, location.hash)) tabs.select(tab ?? tabs.current);
}

/** @type {(tab: Tab) => void} */
function noteInHistory(tab) {
  history.replaceState({ tab: tab.id }, "", location.pathname + location.search);
  byId("link").hidden = true;
}

/** @type {(tab: Tab) => Promise<void>} */
async function share({ text, name }) {
  const field = byId("link-text");
  field.value = new URL(linkTo(text, name), location.href).href;
  byId("link").hidden = false;
  field.focus();
  field.select();
  // A page has the clipboard only on HTTPS or on loopback.
  const isCopied = await navigator.clipboard?.writeText(field.value).then(() => true, () => false);
  byId("link-status").textContent = isCopied ? "Copied" : "Copy this";
}
