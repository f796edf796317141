// @ts-check
// The page's scripts are joined into one, this first. Everything from the store or the user is set
// as text, never as markup.
"use strict";

/** @type {(id: string) => any} */
const byId = (id) => document.getElementById(id);

/** @type {(value: number) => string} */
const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 2 });

/** @type {(tag: string, properties?: object, ...children: (Node | string)[]) => any} */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** A button that is `disabled` would lose the keyboard's focus. @type {(id: string, isEnabled: boolean) => void} */
function setEnabled(id, isEnabled) {
  byId(id).ariaDisabled = String(!isEnabled);
}

/** @type {(id: string, action: (event: MouseEvent) => unknown) => void} */
function onPress(id, action) {
  byId(id).addEventListener("click", (/** @type {MouseEvent} */ event) => byId(id).ariaDisabled === "true" || action(event));
}

/** A browser may forbid storage, or have it full. @type {<T>(use: () => T) => T | undefined} */
function withStorage(use) {
  try {
    return use();
  } catch {
    return undefined;
  }
}
