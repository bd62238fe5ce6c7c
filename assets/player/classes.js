// A map for each class, side by side. A class keeps its scene while others come and go.

class ClassScenes {
  constructor(element, send) {
    Object.assign(this, { element, send, scenes: new Map() });
  }

  sceneOf(id) {
    if (!this.scenes.has(id)) {
      const cell = made("div", "", made("button", ""), made("div", ""));
      this.scenes.set(id, Object.assign(new Scene(cell.lastChild, this.send), { cell }));
    }
    return this.scenes.get(id);
  }

  // As many across as leaves each map's shorter side the longest.
  arrange(size) {
    const { clientWidth, clientHeight } = this.element;
    const sides = Array.from({ length: size }, (_, at) => Math.min(clientWidth / (at + 1), clientHeight / Math.ceil(size / (at + 1)) - 20));
    this.element.style.setProperty("--across", sides.indexOf(Math.max(...sides)) + 1);
  }

  show(map, shot, theme, duration) {
    const { frame, ids, slots } = shot;
    const labels = [...ids.keys()].sort((one, other) => slots[one] - slots[other]);
    const children = labels.map((label) => this.sceneOf(ids[label]).cell);
    if (children.length !== this.element.children.length || children.some((child, index) => child !== this.element.children[index])) {
      this.element.replaceChildren(...children);
    }
    this.arrange(ids.length);
    for (const label of labels) {
      const [scene, own] = [this.sceneOf(ids[label]), frame.maps[label]];
      Object.assign(scene.cell.firstChild, {
        textContent: shot.isResult || !shot.marks ? own.title : `${shot.marks[label]} · ${own.title}`,
        disabled: !shot.canPickClass,
        onclick: (event) => this.send({ kind: "class", label, isAdded: event.shiftKey }),
      });
      scene.cell.style.setProperty("--colour", shot.colours[label]);
      scene.load({ ...own, id: map.id, cells: map.cells, counts: map.counts, total: map.total, isLatent: true, focus: label }, []);
      scene.show(0, ids.length > 4 ? { ...shot, arrows: undefined } : shot, theme, duration);
    }
  }
}
