// A film as one HTML file, which holds the player's own source and the frames, and may fetch nothing.

const FILM_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:";

// The file is for handing on, so it leaves out the cells that hovering shows. It has no server to reach.
function filmData(data) {
  const map = { ...data.map, id: "film", cells: null };
  const ending = data.ending && { ...data.ending, notes: [] };
  const offline = { isSeen: false, status: "", canReach: false, canKeep: false, selected: null };
  const film = { ...data, ...offline, map, ending, waits: data.waits ?? "Press Play, or Space." };
  // With no "<" left, no text of a table can end the script.
  return JSON.stringify(film).replaceAll("<", "\\u003c");
}

function filmPage(title, data, theme) {
  const page = document.implementation.createHTMLDocument(title);
  const element = (tag, attributes) => {
    const made = page.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    return made;
  };
  page.documentElement.lang = "en";
  page.head.prepend(
    element("meta", { charset: "utf-8" }),
    element("meta", { "http-equiv": "Content-Security-Policy", content: FILM_POLICY }),
    element("meta", { name: "viewport", content: "width=device-width, initial-scale=1" }),
    element("link", { rel: "icon", href: "data:," }),
  );
  page.body.style.cssText = `margin: 0; --st-font: system-ui, sans-serif; --st-text-color: ${theme.text};
    --st-primary-color: ${theme.accent}; --st-background-color: ${theme.background};
    --st-secondary-background-color: ${GRID}; --st-border-color: ${GRID}`;
  const script = element("script", { type: "module" });
  script.textContent = `${loadPlayer}\nloadPlayer()({ data: ${filmData(data)}, parentElement: document.body, isAlone: true });`;
  page.body.append(script);
  return `<!doctype html>\n${page.documentElement.outerHTML}`;
}

function saveFilm(data, theme) {
  const title = data.title ?? document.title.split(" · ")[0];
  const href = URL.createObjectURL(new Blob([filmPage(title, data, theme)], { type: "text/html" }));
  Object.assign(document.createElement("a"), { href, download: `${title} film.html` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
