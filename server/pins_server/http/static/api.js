// Calls to the service. Everything goes through `fetch`, because links and EventSource carry no token.

const TOKEN_KEY = "pins-stream-token";
let asking = null;

/** Resolves once the user has given a token. Calls that are refused together share one dialog. */
function askForToken() {
  asking ??= new Promise((resolve) => {
    const dialog = document.getElementById("token-dialog");
    const field = document.getElementById("token");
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

/** The response, or an Error with the problem's detail and code. */
export async function call(path, options = {}) {
  for (;;) {
    const typed = sessionStorage.getItem(TOKEN_KEY);
    // A header cannot carry other characters, and no token has them.
    const token = (typed ?? "").replace(/[^!-~]/g, "");
    const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
    const response = await fetch(path, { ...options, headers });
    if (response.ok) return response;
    if (response.status !== 401) {
      const problem = await response.json().catch(() => ({}));
      throw Object.assign(new Error(problem.detail ?? response.statusText), { code: problem.code });
    }
    // A refusal that was on its way while the user typed is no reason to ask again.
    if (sessionStorage.getItem(TOKEN_KEY) === typed) await askForToken();
  }
}

export const json = async (path, options) => (await call(path, options)).json();

export function upload(file, kind) {
  const query = new URLSearchParams({ name: file.name, ...(kind && { as: kind }) });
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

export async function download(id, what) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await call(`${jobPath(id)}/${what}`)).blob());
  link.download = `${what}.npz`;
  link.click();
  URL.revokeObjectURL(link.href);
}
