// @ts-check
// Requests to the server, and the token that it may want.

const TOKEN_KEY = "colocate token";

/** The request may or may not have reached the server. */
class NoAnswer extends Error {}

/** It is kept until this window closes. */
let token = withStorage(() => sessionStorage.getItem(TOKEN_KEY)) ?? "";
/** Requests that are refused together share one dialog. @type {Promise<boolean> | undefined} */
let asking;

/** Whether the user gave one. @type {(reason: string) => Promise<boolean>} */
function askForToken(reason) {
  const dialog = byId("token-dialog");
  asking ??= new Promise((resolve) => {
    byId("token-reason").textContent = reason;
    byId("token").value = dialog.returnValue = "";
    dialog.onclose = () => {
      asking = undefined;
      if (dialog.returnValue === "given") {
        token = byId("token").value.trim();
        withStorage(() => sessionStorage.setItem(TOKEN_KEY, token));
      }
      resolve(dialog.returnValue === "given");
    };
    dialog.showModal();
  });
  return asking;
}

/**
 * The body of the answer. It throws the server's reason for a refusal, or a `NoAnswer`.
 * @param {string} path
 * @param {RequestInit & {headers?: Record<string, string>, mayAsk?: boolean}} [options] `mayAsk` is whether to ask for the token
 * @returns {Promise<Blob>}
 */
async function call(path, options = {}) {
  const headers = { ...options.headers, "X-Requested-With": "page", ...(token && { Authorization: `Bearer ${token}` }) };
  const unreachable = () => {
    throw new NoAnswer(`No answer came from the server at ${location.host}. It has stopped, or the connection was lost.`);
  };
  const response = await fetch(path, { ...options, headers }).catch(unreachable);
  const body = await response.blob().catch(unreachable);
  byId("enter-token").hidden = response.status !== 401 || options.method === "POST";
  if (response.ok) return body;
  // The server's own refusals are plain text. Any other failure is that of a proxy before it.
  if (response.status === 502 || (response.status >= 500 && !body.type.startsWith("text/plain"))) unreachable();
  if (response.status === 401 && options.mayAsk !== false) {
    if (await askForToken(token ? "That token is wrong." : "The server needs its token for this.")) return call(path, options);
  }
  throw new Error((await body.text()).trimEnd() || response.statusText);
}

/** @type {(...request: Parameters<typeof call>) => Promise<any>} */
const callForJson = async (path, options) => JSON.parse(await (await call(path, options)).text());

/** Runs an update, and says what came of it. @type {(text: string, signal: AbortSignal) => Promise<string>} */
async function sendUpdate(text, signal) {
  const count = async () => (await callForJson("stats", { signal })).quads;
  const before = await count().catch((error) => {
    throw new Error(`${error.message} The update was not sent.`);
  });
  // A browser sends a request again if its connection breaks, and the id lets the server see that.
  const id = crypto.getRandomValues(new Uint32Array(4)).join("-");
  const headers = { "Content-Type": "application/sparql-update", "Colocate-Update-Id": id };
  await call("sparql", { method: "POST", body: text, headers, signal }).catch((error) => {
    if (error instanceof NoAnswer) error.message += " The update may have happened, whole or not at all: check before you run it again.";
    throw error;
  });
  const after = await count().catch(() => undefined);
  return after === undefined ? "Updated." : `Updated. The store had ${number(before)} statements and has ${number(after)}.`;
}
