// Calls to the service. Everything goes through `fetch`, because links and EventSource carry no token.

import { element } from "./dom.js";

const TOKEN_KEY = "pins-stream-token";
let asking = null;

/** Resolves once the user has given a token. Calls that are refused together share one dialog. */
function askForToken(wrong) {
  asking ??= new Promise((resolve) => {
    const [dialog, field] = [element("token-dialog"), element("token")];
    element("token-error").textContent = wrong ? "That token is wrong." : "";
    dialog.onclose = () => {
      sessionStorage.setItem(TOKEN_KEY, field.value);
      field.value = "";
      asking = null;
      resolve();
    };
    dialog.showModal();
  });
  return asking;
}

/** The response, or an Error with the problem's fields. */
export async function call(path, options = {}) {
  for (;;) {
    const typed = sessionStorage.getItem(TOKEN_KEY);
    // A header cannot carry other characters, and no token has them.
    const token = (typed ?? "").replace(/[^!-~]/g, "");
    const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
    const response = await fetch(path, { ...options, headers }).catch((error) => {
      if (options.signal?.aborted) throw error;
      throw Object.assign(new Error("The server cannot be reached."), { unreachable: true });
    });
    if (response.ok) return response;
    if (response.status !== 401) {
      const problem = await response.json().catch(() => ({}));
      throw Object.assign(new Error(problem.detail ?? response.statusText), problem);
    }
    // A refusal that was on its way while the user typed is no reason to ask again.
    if (sessionStorage.getItem(TOKEN_KEY) === typed) await askForToken(Boolean(typed));
  }
}

export const json = async (path, options) => (await call(path, options)).json();

export function upload(file, options) {
  const query = new URLSearchParams({ name: file.name, ...options });
  const headers = { "Content-Type": "application/octet-stream" };
  return json(`v1/datasets?${query}`, { method: "POST", headers, body: file });
}

export function submit(job) {
  const headers = { "Content-Type": "application/json" };
  return json("v1/jobs", { method: "POST", headers, body: JSON.stringify(job) });
}

export const jobPath = (id) => `v1/jobs/${encodeURIComponent(id)}`;

/** Each state of a job that its event stream sends, until the stream ends. */
export async function* events(id, signal) {
  const response = await call(`${jobPath(id)}/events`, { signal });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    const lines = (pending + part.value).split("\n");
    pending = lines.pop();
    for (const line of lines) if (line.startsWith("data:")) yield JSON.parse(line.slice("data:".length));
  }
}

export async function download(id, route, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await call(`${jobPath(id)}/${route}`)).blob());
  link.download = name;
  link.click();
  URL.revokeObjectURL(link.href);
}
