// A file that the user has chosen. It is read at once, and its preview shows how, and offers other ways.

import * as api from "./api.js";
import { element, node } from "./dom.js";

// The reader's messages name the command line's flags, which have fields of their own here.
const FIELDS = {
  "--weight-column": "the weights", "--columns": "the coordinates", "--key": "the array's key",
  "--delimiter": "the delimiter", "--decimal": "the decimal mark", "--encoding": "the encoding",
  "--skip-rows": "the lines to skip", "--header": "a header", "--no-header": "no header",
  "--channel": "the channel", "--drop-missing": "missing points: drop", "--as": "read as",
};
const inPlainWords = (message) =>
  message.replace(/--[a-z-]+/g, (flag) => (flag in FIELDS ? `“${FIELDS[flag]}”` : flag));

// The server names no more columns than these, and a person could not choose among more.
const MOST_COLUMNS = 500;
const headerOf = ({ header, shape, weighted }) =>
  header.length || weighted || shape[1] > MOST_COLUMNS ? header : Array(shape[1]).fill("");

class Chosen {
  constructor(file, onRemove) {
    this.file = file;
    this.view = element("preview").content.firstElementChild.cloneNode(true);
    this.part("strong").textContent = file.name;
    this.part("button").onclick = onRemove;
  }

  part(selector) {
    return this.view.querySelector(selector);
  }

  /** Starts `read`. A reading that a later one has overtaken shows nothing. */
  start() {
    this.show({ read_as: "Reading…" });
    const reading = (this.reading = this.read());
    reading.then(
      (found) => reading === this.reading && this.show(found),
      (error) => reading === this.reading && this.show({ error }),
    );
  }

  show({ read_as = "", warnings = [], error }) {
    this.error = error;
    this.part(".read-as").textContent = read_as;
    this.part(".warning").textContent = warnings.map(inPlainWords).join("\n");
    this.part(".bad").textContent = error ? inPlainWords(error.message) : "";
  }

  /** What the latest reading found. */
  async result() {
    // A browser refuses to read a file that has changed since it was chosen.
    await this.file.slice(0, 1).arrayBuffer().catch(() => {
      throw new Error(`${this.file.name} has changed since it was chosen: choose it again.`);
    });
    if (this.error && !this.error.code) this.start(); // it never reached the server
    return this.reading.catch((error) => {
      if (error.status >= 500) this.start();
      throw Object.assign(error, { message: inPlainWords(error.message) });
    });
  }

  discard() {
    this.view.remove();
  }
}

/** Points, a grid or a matrix. Each way of reading it is an upload. */
export class Upload extends Chosen {
  /** Without a `kind`, the form's "Read as" applies. */
  constructor(file, onRemove, kind) {
    super(file, onRemove);
    this.kind = kind;
    this.choice = {};
    this.part(".kind").hidden = kind === "matrix";
    this.part(".columns").hidden = true;
    this.part("details").onchange = (event) => {
      this.choice = event.target.dataset.option ? {} : this.chosenColumns(event.target);
      this.start();
    };
    this.start();
  }

  read() {
    this.dropUnused();
    const typed = [...this.view.querySelectorAll("[data-option]")].map((field) => [field.dataset.option, field.value]);
    const options = [["as", this.kind ?? element("kind").value], ...typed, ...Object.entries(this.choice)];
    return api.upload(this.file, Object.fromEntries(options.filter(([, value]) => value)));
  }

  show(found) {
    super.show(found);
    const { error } = found;
    if (error?.code) this.part("details").open = true;
    if (error?.code && !error.header) this.part(".format").open = true;
    const header = error?.header ?? (found.id && (found.kind === "points" ? headerOf(found) : []));
    if (!header || (error && Object.keys(this.choice).length)) return;
    this.showColumns(header, found);
    // The question below takes the place of the advice on flags.
    if (error) this.part(".bad").textContent = error.message.replace(/: [^:]*--.*$/, ".");
  }

  /** Columns go by position, since a name may be missing, repeated or hold a comma. */
  showColumns(header, { columns, weight_column, error }) {
    const labels = header.map((name, at) => name || `column ${at + 1}`);
    const positions = header.map((_, at) => String(at + 1));
    const picked = this.choice.columns?.split(",");
    const weights = this.choice.weight_column ??
      (weight_column ? positions[header.indexOf(weight_column)] ?? weight_column : "none");
    this.part(".columns").hidden = !header.length;
    this.part(".format").open ||= !header.length;
    this.part(".weights").replaceChildren(
      ...(error ? [new Option("choose…", "")] : []), new Option("none: equal weights", "none"),
      ...labels.map((label, at) => new Option(label, positions[at])));
    this.part(".weights").value = error ? "" : weights;
    const boxes = positions.map((value, at) => {
      const used = picked?.includes(value) ?? (columns?.length ? columns.includes(header[at]) : value !== weights);
      return node("label", {}, node("input", { type: "checkbox", value, checked: used }), labels[at]);
    });
    this.part("fieldset").replaceChildren(this.part("legend"), ...boxes);
    this.part("fieldset").hidden = Boolean(error) || header.length >= MOST_COLUMNS;
  }

  /** The coordinates are left to the reader until a box is touched. */
  chosenColumns(changed) {
    const weights = this.part(".weights").value;
    if (changed.type !== "checkbox" && !this.choice.columns) return { weight_column: weights };
    const ticked = [...this.view.querySelectorAll("fieldset input:checked")].map((box) => box.value);
    const taken = changed.type === "checkbox" && ticked.includes(weights);
    const columns = ticked.filter((position) => taken || position !== weights).join(",");
    return { weight_column: taken ? "none" : weights, columns: columns || "," };
  }

  async value() {
    const { id } = await this.result();
    this.used = this.reading;
    return { dataset: id };
  }

  /** An upload that only served as a preview need not wait for the server's retention. */
  dropUnused() {
    if (this.reading === this.used) return;
    this.reading?.then(({ id }) => api.call(`v1/datasets/${id}`, { method: "DELETE" })).catch(() => {});
  }

  discard() {
    super.discard();
    this.dropUnused();
  }
}

/** The weights of a matrix's rows or columns: one row or one column of numbers, perhaps under a name. */
export class Weights extends Chosen {
  constructor(file, onRemove) {
    super(file, onRemove);
    this.part("details").hidden = true;
    this.start();
  }

  async read() {
    const rows = (await this.file.text()).trim().split(/\s*[\r\n]+\s*/).map((line) => line.split(/\s*[,;\s]\s*/));
    const isNumber = (text) => /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text);
    const named = /^"?(?!nan|inf)[a-z]/i.test(rows[0][0]) && rows.length > 1;
    const cells = rows.slice(Number(named)).flat();
    if (!cells.every(isNumber) || (rows.length > 1 && cells.length > rows.length - named)) {
      throw new Error(`${this.file.name} must hold one column or one row of numbers, with a point as the decimal mark.`);
    }
    const weights = cells.map(Number);
    const total = Number(weights.reduce((sum, weight) => sum + weight).toPrecision(10));
    return { weights, read_as: `${weights.length} weights that total ${total}${named ? ", under a header" : ""}` };
  }

  async value() {
    return (await this.result()).weights;
  }
}
