// A map for each class, side by side. A class keeps its scene while others come and go.

class ClassScenes {
  constructor(element) {
    this.element = element;
    this.scenes = new Map();
  }

  sceneOf(id) {
    if (!this.scenes.has(id)) {
      const cell = Object.assign(document.createElement("div"), { innerHTML: "<b></b><div></div>" });
      this.scenes.set(id, Object.assign(new Scene(cell.lastChild), { cell }));
    }
    return this.scenes.get(id);
  }

  show(map, frame, colourOf, palette, theme, duration) {
    const ids = Array.from(unpack(frame.ids, Uint16Array));
    const labels = [...ids.keys()].sort((one, other) => colourOf(ids[one]) - colourOf(ids[other]));
    const cells = labels.map((label) => this.sceneOf(ids[label]).cell);
    if (cells.length !== this.element.children.length || cells.some((cell, index) => cell !== this.element.children[index])) {
      this.element.replaceChildren(...cells);
    }
    this.element.style.setProperty("--across", Math.ceil(ids.length / Math.ceil(ids.length / 4)));
    for (const label of labels) {
      const [scene, own] = [this.sceneOf(ids[label]), frame.maps[label]];
      scene.cell.firstChild.textContent = own.title;
      scene.cell.style.setProperty("--colour", palette[colourOf(ids[label])]);
      scene.load({ ...own, id: map.id, hover: map.hover, isLatent: true, focus: label }, []);
      scene.show(0, frame, colourOf, palette, theme, duration);
    }
  }
}
