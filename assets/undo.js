// The second click of a double click on Undo would undo a second step.
//
// Only the browser can tell. It counts clicks by when they were made, and a busy server may see them seconds apart.

function dropRepeatedUndo(event) {
  if (event.detail > 1 && event.target.closest(".st-key-undo button")) event.stopPropagation();
}

if (!window.mixcoreUndo) {
  window.mixcoreUndo = true;
  addEventListener("click", dropRepeatedUndo, true);
}
