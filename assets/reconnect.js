// After a restart Streamlit reconnects in silence, and the tab shows what the server no longer has. So run the page again.

export default function ({ setTriggerValue }) {
  const app = document.querySelector("[data-test-connection-state]");
  const watch = (window.mixcoreConnection ??= { wasCut: false });
  watch.observer?.disconnect();
  watch.observer = new MutationObserver(() => {
    const isConnected = app.dataset.testConnectionState === "CONNECTED";
    if (isConnected && watch.wasCut) setTriggerValue("back", true);
    watch.wasCut = !isConnected;
  });
  if (app) watch.observer.observe(app, { attributeFilter: ["data-test-connection-state"] });
}
