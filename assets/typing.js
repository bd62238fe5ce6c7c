// A press that ends some typing waits until the page has run with the text.
//
// Streamlit sends a box's text when it loses the focus, which is as the press begins. The page then runs again
// under the pointer: a button may move, or act on the old text, and a download's address lapses.

const BOXES = ".stTextInput, .stTextArea, .stNumberInput, .gdg-clip-region";
const BUTTONS = ".stButton button, .stDownloadButton button, .stPageLink a, a[data-testid=stTopNavLink]";
const RUN_BEGINS_WITHIN = 3000; // milliseconds; a text that ends up unchanged starts no run
const SLIP = 8; // pixels that the pointer may move during a press

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const isRunning = () => Boolean(document.querySelector("[data-test-script-state=running]"));

class Typing {
  edit = null; // the latest, until the page has run with it: its box, when it was sent, and whether the run began
  press = null; // the button under the pointer, and where that went down
  held = null; // the button that waits

  constructor() {
    for (const type of ["input", "focusout", "keydown", "pointerdown", "pointerup", "click"]) {
      addEventListener(type, (event) => event.isTrusted && this[type](event), true);
    }
  }

  input({ target }) {
    const box = target.closest(BOXES);
    if (box) this.edit = { box };
  }

  focusout({ target }) {
    if (this.edit?.box.contains(target)) this.send();
  }

  keydown(event) {
    const isNewLine = event.target.matches(".stTextArea textarea") && !event.ctrlKey && !event.metaKey;
    if (event.key === "Enter" && !isNewLine) this.send();
  }

  pointerdown(event) {
    const button = event.button === 0 && event.target.closest(BUTTONS);
    this.press = button && this.mustWait(button) ? { button, x: event.clientX, y: event.clientY } : null;
  }

  // There is no click if the button has moved away meanwhile.
  pointerup({ clientX, clientY }) {
    const { press } = this;
    if (press && Math.hypot(clientX - press.x, clientY - press.y) < SLIP) this.hold(press.button);
    this.press = null;
  }

  click(event) {
    const button = event.target.closest(BUTTONS);
    if (!button || !(this.mustWait(button) || button.textContent === this.held?.textContent)) return;
    event.preventDefault();
    event.stopPropagation();
    this.hold(button);
  }

  send() {
    if (this.edit) this.edit.sentAt ??= performance.now();
  }

  async runBegan() {
    const { edit } = this;
    if (edit?.sentAt === undefined) return;
    edit.hasRun = true;
    while (isRunning()) await pause(20);
    if (this.edit === edit) this.edit = null;
  }

  // A download's address lapses with any run of the page.
  mustWait(button) {
    const { edit } = this;
    const isUnchanged = edit && !edit.hasRun && performance.now() > edit.sentAt + RUN_BEGINS_WITHIN && !isRunning();
    return Boolean((edit && !isUnchanged) || (button.closest(".stDownloadButton") && isRunning()));
  }

  async hold(button) {
    if (button.textContent === this.held?.textContent) return;
    this.held = button;
    if (this.edit?.box.contains(document.activeElement)) document.activeElement.blur();
    this.send();
    do await pause(50);
    while (this.mustWait(button));
    await pause(50); // for the run's last elements to be drawn
    const isInItsPlace = (other) => other.textContent === button.textContent && other.checkVisibility();
    const now = button.isConnected ? button : [...document.querySelectorAll(BUTTONS)].find(isInItsPlace);
    if (this.held === button) this.held = null;
    now?.click();
  }
}

// Called as each run of the page begins.
export default function () {
  (window.mixcoreTyping ??= new Typing()).runBegan();
}
