import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial

import psutil
import pytest
from playwright.sync_api import TimeoutError as PlaywrightTimeout
from playwright.sync_api import expect, sync_playwright
from streamlit.testing.v1 import AppTest, app_test

from mixcore.utils.paths import APP_FOLDER
from pages.runtime import jobs, preloading, repeats
from tests.conftest import skip_unless
from tests.leftovers import joining_new_threads

CHROMIUM_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--disable-gpu",
]

# In milliseconds. This only ends a hang: a busy machine is no fault of the app, and speed has its benchmarks.
PATIENCE = 180_000
expect.set_options(timeout=PATIENCE)

# What a page shows only for a moment is written down as it appears, so that no test has to be quick.
NOTE_CHANGES = """
window.shown = {};
new MutationObserver(() => {
  for (const selector of [".mx-counter", ".mx-caption", "h3"]) {
    const [text, texts] = [document.querySelector(selector)?.textContent, (shown[selector] ??= [])];
    if (text && text !== texts.at(-1)) texts.push(text);
  }
}).observe(document, { childList: true, characterData: true, subtree: true });
"""
SCENE = "[...mixcore.players.values()].find((player) => player.root.isConnected).scene"


@pytest.fixture(autouse=True)
def background_work(guard, monkeypatch):
    """Gives the test new pools. Afterwards it stops every job, and waits for those and for the app's preloading.

    Without a browser, a search is repeated only on request, so that no verdict changes at a chance moment.
    """
    started, start = [], jobs.Job.__init__

    def start_and_note(job, *arguments):
        start(job, *arguments)
        started.append(job)

    monkeypatch.setattr(jobs.Job, "__init__", start_and_note)
    monkeypatch.setattr(jobs, "_POOL", fitting := ThreadPoolExecutor(2, "mixcore-fit"))
    monkeypatch.setattr(jobs, "_SPARE", spare := ThreadPoolExecutor(1, "mixcore-spare"))
    monkeypatch.setattr(repeats, "LONGEST_FIT", 0)
    monkeypatch.setattr(preloading, "_PREPARING", preparing := ThreadPoolExecutor(1, "mixcore-prepare"))
    with joining_new_threads():
        yield
        for job in started:
            job.stop()
        for pool in (fitting, spare, preparing):
            pool.shutdown(wait=False)


@pytest.fixture(autouse=True)
def pages_within_the_entry_script(monkeypatch):
    """Or else AppTest would run each page of the folder without app.py."""
    monkeypatch.setattr(app_test, "PagesManager", partial(app_test.PagesManager, disable_pages_directory=True))


@contextmanager
def running_app(folder, environment=None, options=(), port=None, command=("mixcore", "app", "--no-browser", "--port")):
    """`mixcore app`, or another command that ends with its flag for the port, on loopback and started from `folder`."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = port or probe.getsockname()[1]
    command = [sys.executable, "-m", *command, str(port), *options]
    address, log = f"http://127.0.0.1:{port}", folder / "server.log"
    with log.open("w") as output:
        environment = (environment or os.environ) | {"MIXCORE_DATA_DIR": str(folder / "mixcore")}
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=output, stderr=output)
    try:
        for _ in range(PATIENCE // 50):
            assert server.poll() is None, log.read_text()
            try:
                urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{address}/_stcore/health").close()
                break
            except OSError:
                time.sleep(0.05)
        yield address
    finally:
        with suppress(psutil.NoSuchProcess):  # or its compiler would run on, beside later tests
            for child in psutil.Process(server.pid).children(recursive=True):
                child.kill()
        server.kill()
        server.wait()
    assert "Traceback" not in log.read_text(), log.read_text()


@pytest.fixture(scope="session")
def address(tmp_path_factory):
    with running_app(tmp_path_factory.mktemp("app")) as address:
        yield address


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    """All tests share it, and so its cache of some ten megabytes of script."""
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    skip_unless(path, "browser tests need Chromium on PATH")
    with sync_playwright() as playwright:
        settings = {"executable_path": path, "args": CHROMIUM_FLAGS, "viewport": {"width": 1280, "height": 1000}}
        context = playwright.chromium.launch_persistent_context(tmp_path_factory.mktemp("profile"), **settings)
        yield context
        context.close()


class App:
    """The app with no browser."""

    def __init__(self, space=None, is_newcomer=False):
        self.test = AppTest.from_file(str(APP_FOLDER / "app.py"), default_timeout=60)
        if space:  # as after a reload
            self.test.session_state["workspace"] = space
        self.tab = self.fold = None
        self.test.session_state["check columns"] = not is_newcomer
        self.run()

    @property
    def space(self):
        return self.test.session_state["workspace"]

    def run(self):
        if self.tab:  # a test's tabs and expanders forget which of them is open
            self.test.session_state[self.tab[0]] = self.tab[1]
        if self.fold:
            self.test.session_state[self.fold] = True
        self.test.run()
        assert not self.test.exception

    def go(self, page, tab=None, fold=None):
        self.fold = fold
        self.tab = tab and (f"{page.split('_')[0]} tab", tab)
        self.test.switch_page(f"pages/{page}.py")
        self.run()

    def unfold(self, key):
        self.tab = key, True
        self.run()

    def upload(self, content, name="table.csv"):
        self.test.file_uploader[0].set_value(
            (name, content.encode() if isinstance(content, str) else content, "text/csv")
        )
        self.run()

    def widget(self, kind, label):
        return next(one for one in getattr(self.test, kind) if one.label.replace("\\", "").startswith(label))

    def set(self, kind, label, value):
        self.widget(kind, label).set_value(value)
        self.run()

    def choose_for(self, names, menu, option):
        """On Data: find these columns, and choose from one of the menus above them."""
        self.set("text_input", "Find columns", ", ".join(f'"{name}"' for name in names))
        self.set("menu_button", menu, option)

    def set_role(self, role, *names):
        self.choose_for(names, "Role", role)

    def press(self, label):
        self.set("button", label, True)
        for running in filter(None, [self.space.runner.attempt, *self.space.runner.studies.values()]):
            running.job.wait(120)
        self.run()

    def interrupt(self, monkeypatch, estimator_class, is_due, action):
        """In each fit of this class, call `action` on the fit's thread once the app has seen a snapshot that is due."""
        fit, space = estimator_class.fit, self.space

        def watched_fit(model, X, y, sample_weight, callback):
            def watch(snapshot):
                should_stop = callback(snapshot)
                if is_due(snapshot):
                    while space.runner.attempt is None:  # a quick fit gets here before the page has noted it
                        time.sleep(0.01)
                    action()
                    return space.runner.attempt.job.is_stopped
                return should_stop

            return fit(model, X, y, sample_weight, watch)

        monkeypatch.setattr(estimator_class, "fit", watched_fit)

    def find_k(self):
        self.go("find_k")
        self.press("Find K")

    @property
    def player(self):
        """What the page's player was given."""
        (player,) = (one for one in self.test.get("bidi_component") if one.proto.component_name == "mixcore_player")
        return json.loads(player.proto.json or player.proto.mixed.json)

    @property
    def verdict(self):
        """The words of the film's last frame, a line each."""
        ending = self.player["ending"]
        return "\n".join([ending["headline"], *ending["reasons"], *ending["notes"]])

    def keep(self, size):
        """As a click on the tree does."""
        result = self.space.table.result_of("find_k")
        self.space.derive(result, result.model.with_components(size))
        self.run()

    def messages(self, kind):
        return " ".join(message.value for message in getattr(self.test, kind)).replace("\\", "")


@pytest.fixture
def app():
    return App()


class Visitor:
    def __init__(self, page):
        self.page = page
        page.set_default_timeout(PATIENCE)
        page.add_init_script(NOTE_CHANGES)

    def open(self, address, is_newcomer=False):
        self.page.goto(address)
        expect(self.page.get_by_test_id("stHeading").first).to_be_visible()
        self.settle()
        if not is_newcomer:
            self.check_columns()

    def check_columns(self):
        """Go past the first screen, if the page is at it."""
        if self.page.locator(".st-key-player-welcome").count():
            self.page.get_by_text("Check the columns").click()
            expect(self.page.locator(".st-key-player-welcome")).to_have_count(0)
            self.settle()
            self.page.evaluate("window.shown = {}")

    def skip(self):
        """To the last frame of the fit that was just started, once it has a frame."""
        self.page.locator(".st-key-stage .mx-player:not(.mx-idle) .mx-end").dispatch_event("click")
        expect(self.page.locator(".st-key-stage .mx-ended")).to_be_attached()
        self.settle()

    def verdict(self):
        self.skip()
        return self.page.locator(".mx-verdict h3")

    def in_new_tab(self, address):
        other = Visitor(self.page.context.new_page())
        other.open(address)
        return other

    def settle(self):
        self.page.wait_for_timeout(300)
        self.page.wait_for_selector("[data-test-script-state=notRunning]")
        # An element whose script is still loading will move all below it, and a click would miss.
        expect(self.page.get_by_test_id("stSkeleton")).to_have_count(0)

    def go(self, title):
        self.page.get_by_test_id("stTopNavLink").filter(has_text=title).first.click()
        expect(self.page).to_have_title(f"{title} · Mixcore")
        self.settle()

    def button(self, name):
        return self.page.get_by_role("button", name=name).filter(visible=True).last

    def upload(self, name, content):
        self.page.locator("input[type=file]").set_input_files({"name": name, "mimeType": "text/csv", "buffer": content})

    def load(self, name, content):
        self.upload(name, content)
        expect(self.page.locator("h3").first).not_to_have_text("Palmer penguins")
        self.settle()

    def pick(self, label, option):
        # While a page reruns, a widget whose key changed is there twice, and a strict locator would fail at once.
        box = self.page.get_by_role("combobox", name=label).first
        choice = self.page.get_by_role("option", name=option, exact=True)
        for _ in range(PATIENCE // 3000):  # scrolling closes an open list, and so may an element that arrives late
            box.click()
            box.fill(option)  # a long list draws only the options that are in view
            with suppress(PlaywrightTimeout):
                choice.click(timeout=3000)
                break
            self.page.keyboard.press("Escape")
        expect(box).to_have_value(option)
        self.settle()

    def choose_for(self, query, menu, option):
        """On Data: find some columns, and choose from one of the menus above them."""
        self.page.get_by_label("Find columns").fill(query)
        self.page.keyboard.press("Enter")
        self.settle()
        self.button(re.compile(f"^{menu}")).click()
        self.page.get_by_role("menuitem", name=option, exact=True).click()
        self.settle()

    def set_role(self, role, name):
        self.choose_for(f'"{name}"', "Role", role)

    def start_endless_copula(self):
        """On the Copula maps page: a fit that takes minutes on any machine."""
        self.button("Expert settings").click()
        self.page.get_by_role("spinbutton", name="Burn-in sweeps").fill("100000")
        self.page.keyboard.press("Enter")
        self.settle()
        self.button("Expert settings").click()
        self.button(re.compile("Fit$")).click()

    def shown(self, selector):
        """Each text that this element has had since the page was opened."""
        return self.page.evaluate("(selector) => shown[selector]", selector)

    def expect_map(self, n_rows):
        expect(self.page.locator(".mx-map .mx-scene")).to_have_attribute(
            "aria-label", re.compile(f"^Map of {n_rows} rows")
        )

    def scene(self, expression):
        """Evaluate JavaScript in which `scene` is the player's map."""
        return self.page.evaluate(f"((scene) => {expression})({SCENE})")

    def download(self):
        with self.page.expect_download() as arrival:
            self.button("Download rows").click()
        return arrival.value.path()


@pytest.fixture
def visitor(browser):
    """A new visitor. It fails the test on a script error or a request to another machine."""
    browser.clear_cookies()
    page, faults = browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(str(error)))
    local = ("http://127.0.0.1:", "http://class.localhost:", "blob:", "data:")
    page.on("request", lambda request: request.url.startswith(local) or faults.append(request.url))
    yield Visitor(page)
    n_exceptions = page.get_by_test_id("stException").count()
    for opened in browser.pages[1:]:
        opened.close()
    assert (faults, n_exceptions) == ([], 0)
