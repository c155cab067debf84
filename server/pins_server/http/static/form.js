// The form for a new job: its files by role, its options, and the request that they make.

import * as api from "./api.js";
import { complain, element, guarded } from "./dom.js";
import { Upload, Weights } from "./inputs.js";
import { SAMPLES } from "./samples.js";

const MODES = {
  pair: { roles: ["source", "target"], needs: 2, hint: "Choose a source and a target first, or try a sample." },
  matrix: { roles: ["cost", "source_weights", "target_weights"], needs: 1, hint: "Choose a cost matrix first." },
  table: { roles: ["items", "others"], needs: 1, hint: "Choose the items first, or try a sample." },
};
const ROLES = Object.values(MODES).flatMap((each) => each.roles);
const NUMBERS = ["rtol", "mass", "max_cost", "power", "time_limit"];

const modeField = () => element("new-job").elements.mode;
const mode = () => MODES[modeField().value];
const takesMany = (role) => element(`${role}-file`).multiple;

const chosen = Object.fromEntries(ROLES.map((role) => [role, []]));

function showChosen() {
  for (const part of document.querySelectorAll("[data-modes]")) {
    part.hidden = !part.dataset.modes.includes(modeField().value);
  }
  for (const role of ROLES) {
    const [drop, inputs] = [element(`${role}-drop`), chosen[role]];
    const label = drop.querySelector(".file");
    label.dataset.prompt ??= label.textContent;
    label.textContent = inputs.length > 1 ? `${inputs.length} files` : inputs[0]?.file.name ?? label.dataset.prompt;
    drop.classList.toggle("filled", inputs.length > 0);
  }
  element("previews").replaceChildren(...mode().roles.flatMap((role) => chosen[role]).map((input) => input.view));
}

/** `kind` belongs to these files alone, so a sample's never outlasts it. */
function choose(role, files, kind = role === "cost" ? "matrix" : undefined) {
  if (!files.length) return;
  for (const input of chosen[role]) input.discard();
  chosen[role] = [...files].slice(0, takesMany(role) ? undefined : 1).map((file) => {
    const remove = () => {
      chosen[role] = chosen[role].filter((other) => other !== input);
      input.discard();
      showChosen();
    };
    const input = role.endsWith("weights") ? new Weights(file, remove) : new Upload(file, remove, kind);
    input.view.dataset.role = role;
    return input;
  });
  showChosen();
}

/** What is not a number goes as it was typed, for the server to take or refuse. */
function typed(id, isNumber) {
  const text = element(id).closest("[hidden]") ? "" : element(id).value.trim();
  if (!text) return undefined;
  return isNumber && Number.isFinite(Number(text)) ? Number(text) : text;
}

async function request() {
  const job = { memory_budget: typed("budget"), metric: typed("metric"), method: typed("method"), name: typed("name") };
  for (const id of NUMBERS) job[id] = typed(id, true);
  for (const role of mode().roles.filter((each) => chosen[each].length)) {
    const values = await Promise.all(chosen[role].map((input) => input.value()));
    job[role] = takesMany(role) ? values : values[0];
  }
  return job;
}

async function solve() {
  const { roles, needs, hint } = mode();
  if (!roles.slice(0, needs).every((role) => chosen[role].length)) throw new Error(hint);
  Object.assign(element("solve"), { disabled: true, textContent: "Sending…" });
  try {
    const job = await api.submit(await request()).catch(async (error) => {
      if (error.code !== "unknown_dataset") throw error;
      // The server has dropped a dataset since it was uploaded.
      for (const input of roles.flatMap((role) => chosen[role])) input.start();
      return api.submit(await request());
    });
    location.hash = job.id;
  } finally {
    Object.assign(element("solve"), { disabled: false, textContent: "Solve" });
  }
}

async function trySample(name) {
  const { mode: wanted, kind, ...files } = SAMPLES[name]();
  modeField().value = wanted;
  for (const role of mode().roles) {
    for (const input of chosen[role].splice(0)) input.discard();
    choose(role, files[role] ?? [], kind);
  }
  await solve();
}

export function setUpForm() {
  for (const role of ROLES) {
    const [drop, field] = [element(`${role}-drop`), element(`${role}-file`)];
    field.onchange = () => {
      complain(null);
      choose(role, field.files);
      field.value = ""; // or choosing the same file again, perhaps edited, would be no change
    };
    drop.ondragover = () => drop.classList.add("over");
    drop.ondragleave = () => drop.classList.remove("over");
    drop.ondrop = (event) => {
      drop.classList.remove("over");
      if (event.dataTransfer.files.length > 1 && !takesMany(role)) return;
      choose(role, event.dataTransfer.files);
      event.preventDefault();
      event.stopPropagation();
    };
  }
  // Two files dropped together, anywhere, are the source and the target. More are a table's items.
  document.ondragover = (event) => event.preventDefault();
  document.ondrop = (event) => {
    event.preventDefault();
    const dropped = [...event.dataTransfer.files];
    if (dropped.length < 2) return;
    modeField().value = dropped.length > 2 ? "table" : "pair";
    if (dropped.length > 2) choose("items", dropped);
    else MODES.pair.roles.forEach((role, k) => choose(role, [dropped[k]]));
  };
  for (const tab of modeField()) tab.onchange = showChosen;
  element("kind").onchange = () => {
    for (const input of Object.values(chosen).flat()) if (input instanceof Upload && !input.kind) input.start();
  };
  for (const button of document.querySelectorAll("[data-sample]")) {
    button.onclick = guarded(() => trySample(button.dataset.sample));
  }
  element("new-job").onsubmit = guarded(solve);
  showChosen();
}
