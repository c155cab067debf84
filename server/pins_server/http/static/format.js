// Numbers and jobs as text.

export const MiB = 2 ** 20;
export const NONE = "–";

export const size = (bytes) =>
  bytes < 10240 * MiB ? `${Math.ceil(bytes / MiB)} MiB` : `${(bytes / MiB / 1024).toFixed(1)} GiB`;

export const gap = (value) => (value == null ? NONE : value === 0 ? "0" : value.toExponential(1));

export const value = (number, digits = 10) => (number == null ? NONE : String(Number(number.toPrecision(digits))));

export const seconds = (count) =>
  count < 120 ? `${count.toFixed(count < 1 ? 2 : 1)} s` : `${Math.floor(count / 60)} min ${Math.floor(count % 60)} s`;

export const isTable = (job) => job.inputs[0].role === "items";

export function title(job) {
  const names = job.inputs.map((input) => input.name);
  return job.name ?? (isTable(job) ? `A table of ${names[0]} and ${names.length - 1} more` : names.join(" → "));
}

export const waiting = ({ position, detail }) => `Number ${position} in the queue: ${detail}.`;
