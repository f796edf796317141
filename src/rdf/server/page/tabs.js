// @ts-check
// The open queries. Their names and text are kept in the browser; their results are not.

/**
 * @typedef {object} Tab
 * @property {string} id
 * @property {string} name
 * @property {string} text
 * @property {Outcome} [outcome]
 * @property {AbortController} [running]
 */

/** Each tab has its own entry, so that two windows do not overwrite each other's. */
const TAB_KEY = "colocate tab ";
const CURRENT_KEY = "colocate current tab";

/** A browser may forbid storage, or have it full. @type {<T>(use: (storage: Storage) => T) => T | undefined} */
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return undefined;
  }
}

class Tabs {
  /** @param {(tab: Tab) => void} onSelect */
  constructor(onSelect) {
    this.onSelect = onSelect;
    const keys = withStorage((storage) => Object.keys(storage).filter((key) => key.startsWith(TAB_KEY)).sort()) ?? [];
    /** @type {Tab[]} */
    this.all = keys.flatMap((key) => {
      const { name, text } = withStorage((storage) => JSON.parse(storage.getItem(key) ?? "")) ?? {};
      return typeof name === "string" && typeof text === "string" ? [{ id: key, name, text }] : [];
    });
    const id = withStorage((storage) => storage.getItem(CURRENT_KEY));
    /** @type {Tab} */
    this.current = this.all.find((tab) => tab.id === id) ?? this.all[0] ?? this.add(FIRST_QUERY);
  }

  /** @param {string} text @param {string} [name] @returns {Tab} */
  add(text, name) {
    let count = 1;
    while (this.all.some((tab) => tab.name === `Query ${count}`)) count++;
    const tab = { id: `${TAB_KEY}${Date.now()} ${Math.random()}`, name: name ?? `Query ${count}`, text };
    this.all.push(tab);
    this.save(tab);
    return tab;
  }

  /** @param {Tab} tab */
  save({ id, name, text }) {
    withStorage((storage) => storage.setItem(id, JSON.stringify({ name, text })));
  }

  /** @param {Tab} tab */
  select(tab) {
    this.current = tab;
    withStorage((storage) => storage.setItem(CURRENT_KEY, tab.id));
    byId("tabs").replaceChildren(...this.all.map((tab) => this.draw(tab)));
    byId("tabs").querySelector("[aria-selected=true]").parentNode.scrollIntoView({ block: "nearest", inline: "nearest" });
    this.onSelect(tab);
  }

  /** @param {Tab} tab */
  close(tab) {
    const at = this.all.indexOf(tab);
    tab.running?.abort();
    this.all.splice(at, 1);
    withStorage((storage) => storage.removeItem(tab.id));
    this.select(tab === this.current ? (this.all[at] ?? this.all[at - 1] ?? this.add(FIRST_QUERY)) : this.current);
  }

  /** @param {Tab} tab */
  rename(tab) {
    tab.name = prompt("Name this tab", tab.name)?.trim() || tab.name;
    this.save(tab);
    this.select(tab);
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
      onkeydown: (/** @type {KeyboardEvent} */ event) => void (event.key === "F2" && this.rename(tab)),
    };
    const close = { type: "button", ariaLabel: `Close ${tab.name}`, onclick: () => this.close(tab) };
    return element("span", { className: "tab" }, element("button", open, tab.name), element("button", close, "×"));
  }
}
