// @ts-check
// The open queries. Their names and text are kept in the browser; their results are not.

/**
 * @typedef {object} Tab
 * @property {string} id stays the same while this window is open
 * @property {string} key its entry in the browser's storage
 * @property {string} name
 * @property {string} text
 * @property {string} [savedText] what that entry held when this window last read or wrote it
 * @property {boolean} [isEdited] whether it has been typed in, in this window
 * @property {Outcome} [outcome]
 * @property {AbortController} [running]
 */

/** Each tab has an entry of its own, whose key starts with one of these and sorts by age. */
const OPEN_KEY = "colocate tab ";
const CLOSED_KEY = "colocate closed tab ";
const CURRENT_KEY = "colocate current tab";
const MOST_CLOSED_TABS = 50;

/** @type {(start: string) => string} */
const newKey = (start) => `${start}${Date.now()} ${Math.random()}`;

/** @type {(start: string) => string[]} */
const storedKeys = (start) => withStorage(() => Object.keys(localStorage).filter((key) => key.startsWith(start)).sort()) ?? [];

/** @type {(key: string) => {name: string, text: string} | undefined} */
function storedTab(key) {
  const { name, text } = withStorage(() => JSON.parse(localStorage.getItem(key) ?? "")) ?? {};
  return typeof name === "string" && typeof text === "string" ? { name, text } : undefined;
}

/** @type {(key: string, tab: Tab) => boolean} */
const storeTab = (key, { name, text }) => withStorage(() => (localStorage.setItem(key, JSON.stringify({ name, text })), true)) ?? false;

class Tabs {
  /** @param {(tab: Tab) => void} onSelect */
  constructor(onSelect) {
    this.onSelect = onSelect;
    /** @type {Tab[]} */
    this.all = storedKeys(OPEN_KEY).flatMap((key) => {
      const stored = storedTab(key);
      return stored ? [{ id: key, key, ...stored, savedText: stored.text }] : [];
    });
    // This window's own choice survives a reload. A new window starts from the latest of any.
    const key = withStorage(() => sessionStorage.getItem(CURRENT_KEY) ?? localStorage.getItem(CURRENT_KEY));
    /** @type {Tab} */
    this.current = this.all.find((tab) => tab.key === key) ?? this.all[0] ?? this.add(FIRST_QUERY);
    addEventListener("storage", ({ key }) => {
      const overwritten = this.all.find((tab) => tab.key === key && tab.isEdited && this.isChangedElsewhere(tab));
      if (overwritten) this.save(overwritten);
    });
  }

  /** @param {string} text @param {string} [name] @returns {Tab} */
  add(text, name) {
    let count = 1;
    while (this.all.some((tab) => tab.name === `Query ${count}`)) count++;
    const key = newKey(OPEN_KEY);
    const tab = { id: key, key, name: name ?? `Query ${count}`, text };
    this.all.push(tab);
    this.save(tab);
    return tab;
  }

  /** Selects a tab with this text, which is new unless there is one. @param {string} text @param {string} [name] */
  open(text, name) {
    this.select(this.all.find((tab) => tab.text === text) ?? this.add(text, name));
  }

  /** @param {string} text */
  edit(text) {
    this.save(Object.assign(this.current, { text, isEdited: true }));
  }

  /** @param {Tab} tab */
  isChangedElsewhere(tab) {
    return storedTab(tab.key)?.text !== tab.savedText;
  }

  /** Where two windows have changed one tab, each keeps its own text, in an entry of its own. @param {Tab} tab */
  save(tab) {
    if (this.isChangedElsewhere(tab)) tab.key = newKey(OPEN_KEY);
    const isSaved = storeTab(tab.key, tab);
    if (isSaved) tab.savedText = tab.text;
    byId("unsaved").hidden = isSaved;
    if (tab === this.current) this.rememberCurrent();
  }

  rememberCurrent() {
    withStorage(() => [sessionStorage, localStorage].forEach((storage) => storage.setItem(CURRENT_KEY, this.current.key)));
  }

  /** @param {Tab} tab */
  select(tab) {
    const hadFocus = byId("tabs").contains(document.activeElement);
    this.current = tab;
    this.rememberCurrent();
    byId("tabs").replaceChildren(...this.all.map((tab) => this.draw(tab)));
    byId("reopen").hidden = storedKeys(CLOSED_KEY).length === 0;
    const selected = byId("tabs").querySelector("[aria-selected=true]");
    selected.parentNode.scrollIntoView({ block: "nearest", inline: "nearest" });
    if (hadFocus) selected.focus();
    this.onSelect(tab);
  }

  /** @param {Tab} tab */
  close(tab) {
    const isKept = storeTab(newKey(CLOSED_KEY), tab);
    if (!isKept && !confirm(`${tab.name} cannot be reopened, since the browser's storage is full or off. Close it?`)) return;
    const at = this.all.indexOf(tab);
    tab.running?.abort();
    this.all.splice(at, 1);
    const unwanted = storedKeys(CLOSED_KEY).slice(0, -MOST_CLOSED_TABS).concat(this.isChangedElsewhere(tab) ? [] : tab.key);
    withStorage(() => unwanted.forEach((key) => localStorage.removeItem(key)));
    this.select(tab === this.current ? (this.all[at] ?? this.all[at - 1] ?? this.add(FIRST_QUERY)) : this.current);
  }

  /** Brings back the tab that was closed last. */
  reopen() {
    const key = storedKeys(CLOSED_KEY).pop() ?? "";
    const closed = storedTab(key);
    withStorage(() => localStorage.removeItem(key));
    this.select(closed ? this.add(closed.text, closed.name) : this.current);
  }

  /** @param {Tab} tab */
  rename(tab) {
    tab.name = prompt("Name this tab", tab.name)?.trim() || tab.name;
    this.save(tab);
    this.select(tab);
  }

  /** @param {Tab} tab @param {string} key */
  handle(tab, key) {
    const step = { ArrowRight: 1, ArrowLeft: this.all.length - 1 }[key];
    if (step !== undefined) this.select(this.all[(this.all.indexOf(tab) + step) % this.all.length]);
    else if (key === "F2") this.rename(tab);
  }

  /** @param {Tab} tab @returns {HTMLElement} */
  draw(tab) {
    const isCurrent = tab === this.current;
    const open = {
      type: "button",
      role: "tab",
      ariaSelected: String(isCurrent),
      title: "Double-click or press F2 to rename",
      onclick: () => isCurrent || this.select(tab),
      ondblclick: () => this.rename(tab),
      onkeydown: (/** @type {KeyboardEvent} */ event) => this.handle(tab, event.key),
    };
    const close = { type: "button", ariaLabel: `Close ${tab.name}`, onclick: () => this.close(tab) };
    return element("span", { className: "tab" }, element("button", open, tab.name), element("button", close, "×"));
  }
}
