// The page: sets its parts up, and opens the job that the URL's fragment names.

import * as api from "./api.js";
import { complain, element, guarded } from "./dom.js";
import { setUpForm } from "./form.js";
import { showJob } from "./job.js";
import { refresh, setUpOverview } from "./overview.js";

const openId = () => location.hash.slice(1);

let following = new AbortController();

function openJob() {
  following.abort();
  following = new AbortController();
  showJob(openId(), following.signal, refresh).catch((error) => {
    complain(error);
    location.hash = "";
  });
  refresh();
}

for (const button of document.querySelectorAll("[data-route]")) {
  button.onclick = guarded(() => api.download(openId(), button.dataset.route, button.dataset.file));
}
element("cancel").onclick = guarded(() => api.call(`${api.jobPath(openId())}/cancel`, { method: "POST" }));
element("delete").onclick = guarded(async () => {
  if (!confirm("Delete this job and its files?")) return;
  following.abort();
  await api.call(api.jobPath(openId()), { method: "DELETE" });
  location.hash = "";
});

setUpForm();
setUpOverview();
window.onhashchange = openJob;
openJob();
