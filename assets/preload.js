// Streamlit loads Plotly with the first chart, and that stalls the page for half a second or more.
// Here it is loaded while the visitor reads, so that it does not stall a fit's playback.

const QUIET_MILLISECONDS = 1200;

export default function ({ data }) {
  if (window.mixcorePreload) return;
  const events = ["pointerdown", "keydown", "wheel"];
  const load = () => {
    for (const name of events) window.removeEventListener(name, postpone, true);
    for (const path of data) import(new URL(path, document.baseURI)).catch(() => {}); // then the first chart loads it
  };
  const postpone = () => {
    clearTimeout(window.mixcorePreload);
    window.mixcorePreload = setTimeout(() => (window.requestIdleCallback ?? setTimeout)(load), QUIET_MILLISECONDS);
  };
  for (const name of events) window.addEventListener(name, postpone, true);
  postpone();
}
