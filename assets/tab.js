// Gives the server this tab's name, and runs the page again when the server has news: that it was restarted,
// that a search has been repeated, that work could not be kept, or that another tab had everything forgotten.

const NAME_KEY = "mixcore tab";
const POLL_MILLISECONDS = 2000;

// The name is in storage only between two loads of the page, since a duplicated tab gets a copy of the storage.
function nameThisTab() {
  let name = crypto.getRandomValues(new Uint32Array(4)).join("-");
  try {
    name = sessionStorage.getItem(NAME_KEY) ?? name;
    sessionStorage.removeItem(NAME_KEY);
    addEventListener("pagehide", () => sessionStorage.setItem(NAME_KEY, name));
    addEventListener("pageshow", () => sessionStorage.removeItem(NAME_KEY));
  } catch {
    // Where storage is blocked, a reload starts afresh.
  }
  return name;
}

async function askForNews(tab) {
  const drawnWith = tab.news;
  const answer = await fetch(tab.newsPath, { headers: { "mixcore-tab": tab.name } }).catch(() => null);
  const isNew = answer?.ok && (await answer.text()) !== drawnWith;
  if (isNew && drawnWith === tab.news && !document.querySelector("[data-test-script-state=running]")) tab.greet();
}

// `news` is null until the server knows the name.
export default function ({ data: { news, newsPath }, setTriggerValue }) {
  const tab = (window.mixcoreTab ??= { name: nameThisTab(), wasDrawn: false });
  const isAsked = news === null && tab.news !== null;
  const greet = () => setTriggerValue("greeting", { name: tab.name, wasDrawn: tab.wasDrawn });
  Object.assign(tab, { news, newsPath, greet, wasDrawn: tab.wasDrawn || news !== null });
  tab.timer ??= setInterval(() => askForNews(tab), POLL_MILLISECONDS);
  if (isAsked) greet();
}
