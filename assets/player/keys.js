// The keyboard, and a clicker, which sends the page keys.

const ACTIONS = {
  " ": (player) => player.toggle(),
  ArrowLeft: (player) => player.seek(player.position - 1),
  ArrowRight: (player) => player.seek(player.position + 1),
  End: (player) => player.skip(),
  PageUp: (player) => player.previousStage(),
  PageDown: (player) => player.nextStage(),
};
// Where there is no page to scroll.
const SCREEN_KEYS = { ArrowUp: "PageUp", ArrowDown: "PageDown" };

// What has the focus keeps the keys that it has a use for.
const USES_ALL_KEYS = `input:not([type=checkbox], [type=radio], .mx-scrub), textarea, select, canvas:not(.mx-scene), [contenteditable],
  [role=slider], [role=combobox], [role=listbox], [role=menu], [role=grid], [role=dialog]`;
const USES_ARROWS = "input, .mx-scene, [role=radio], [role=tab], [role=radiogroup], [role=toolbar]";
const USES_SPACE = ":is(button, summary, input, [role=button], [role=tab]):not(.mx-scrub, [role=radio][aria-checked=true])";

// A button has Space only if the keyboard led to it, and not the `pointed` element.
function isTaken(key, target, pointed) {
  if (target.closest(USES_ALL_KEYS)) return true;
  if (key === " ") return Boolean(target.closest(USES_SPACE)) && !target.contains(pointed);
  if (key === "End") return !target.closest(".mx-player"); // elsewhere it scrolls the page
  return key.startsWith("Arrow") && Boolean(target.closest(USES_ARROWS));
}

function isInView(element) {
  const { top, bottom } = element.getBoundingClientRect();
  return element.isConnected && top + bottom > 0 && (top + bottom) / 2 < innerHeight;
}

function listenToKeys(player) {
  let pointed = null;
  window.addEventListener("pointerdown", (event) => (pointed = event.target), true);
  const press = (event) => {
    if (event.key === "Tab") pointed = null;
    const key = (player.isLarge && SCREEN_KEYS[event.key]) || event.key;
    if (!ACTIONS[key] || event.altKey || event.ctrlKey || event.metaKey || event.shiftKey) return;
    if (!player.hasFilm || !isInView(player.root) || isTaken(event.key, event.target, pointed)) return;
    if (key === " " && pointed && event.target.contains(pointed)) player.root.focus({ preventScroll: true });
    event.preventDefault();
    event.stopPropagation();
    if (!event.repeat || key !== " ") ACTIONS[key](player);
  };
  window.addEventListener("keydown", press, true);

  // A control that was worked with the pointer gives the focus up, or Space would work it again.
  let isPointing = false;
  const release = () => isPointing && player.root.focus({ preventScroll: true });
  // These are listeners, since an `on…` handler that returns false cancels its event.
  player.root.addEventListener("pointerdown", () => (isPointing = true));
  player.root.addEventListener("keydown", () => (isPointing = false));
  player.root.addEventListener("click", (event) => event.target.closest("select") || release());
  player.root.addEventListener("change", release);
}
