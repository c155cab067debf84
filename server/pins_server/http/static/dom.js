// The few ways in which the page is touched. Names and messages are users' text, so they only ever go in as text.

export const element = (id) => document.getElementById(id);

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

export function node(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

let complaint = null;

export function complain(error) {
  complaint = error;
  element("alert").textContent = error?.message ?? "";
  element("alert").hidden = !error;
}

/** Takes back a complaint that the server was out of reach. */
export function serverAnswered() {
  if (complaint?.unreachable) complain(null);
}

/** An event handler that shows whatever goes wrong in `action`. */
export const guarded = (action) => async (event) => {
  event.preventDefault();
  complain(null);
  await action().catch(complain);
};
