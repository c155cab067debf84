// Numbers and jobs as text.

export const MiB = 2 ** 20;
export const NONE = "–";

export const size = (bytes) =>
  bytes < 10240 * MiB ? `${Math.ceil(bytes / MiB)} MiB` : `${(bytes / MiB / 1024).toFixed(1)} GiB`;

export const gap = (value) => (value == null ? NONE : value === 0 ? "0" : value.toExponential(1));

export const value = (number) => String(Number(number.toPrecision(10)));

export const seconds = (count) =>
  count < 120 ? `${count.toFixed(1)} s` : `${Math.floor(count / 60)} min ${Math.floor(count % 60)} s`;

export const title = (job) => job.name ?? job.inputs.map((input) => input.name).join(" → ");
