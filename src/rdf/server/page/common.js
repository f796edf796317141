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

/** Throws the server's reason for a refusal. @type {(path: string, options?: RequestInit) => Promise<Response>} */
async function call(path, options) {
  const response = await fetch(path, options);
  if (!response.ok) throw new Error((await response.text()).trimEnd() || response.statusText);
  return response;
}
