"""The set-up of docs/serving.md, behind a real nginx on loopback."""

import re
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path

import pytest
from playwright.sync_api import expect

from mixcore.cli import main
from tests.app.conftest import PATIENCE, running_app
from tests.conftest import skip_unless

# Any look-up of the machine's own addresses would leave this line in the server's log.
WATCH = """import streamlit.net_util as net
net.get_external_ip = net.get_internal_ip = lambda: print("an address was looked up", flush=True)
"""


@contextmanager
def nginx(folder, port, address):
    program = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
    skip_unless(program, "this test needs nginx")
    manual = (Path(__file__).parents[2] / "docs" / "serving.md").read_text("utf-8")
    location = re.search(r"```nginx\n(.*?)```", manual, re.DOTALL)[1].replace("http://127.0.0.1:8501", address)
    paths = " ".join(
        f"{kind}_temp_path {folder}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    server = f"server {{ listen 127.0.0.1:{port}; {location} }}"
    settings = (
        f"daemon off; master_process off; pid {folder}/pid; events {{}} http {{ access_log off; {paths} {server} }}"
    )
    (folder / "nginx.conf").write_text(settings)
    process = subprocess.Popen([program, "-e", "stderr", "-c", str(folder / "nginx.conf")])
    try:
        while not (folder / "pid").exists():  # which it writes once it listens
            assert process.poll() is None
            time.sleep(0.02)
        yield
    finally:
        process.kill()
        process.wait()


def handshake(port, origin):
    headers = {"Host": f"class.localhost:{port}", "Origin": origin, "Connection": "Upgrade", "Upgrade": "websocket"}
    headers |= {"Sec-WebSocket-Version": "13", "Sec-WebSocket-Key": "A" * 22 + "=="}
    connection = HTTPConnection("127.0.0.1", port, timeout=PATIENCE / 1000)
    try:
        connection.request("GET", "/_stcore/stream", headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()


@pytest.mark.slow
def test_an_upload_passes_the_documented_proxy_and_other_origins_do_not(visitor, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(WATCH)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    (tmp_path / "towns.csv").write_text("a,b\n" + "".join(f"{row / 7},{row % 5 / 3}\n" for row in range(41)))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    public = f"http://class.localhost:{port}"
    with running_app(tmp_path, options=["--public-url", public]) as address, nginx(tmp_path, port, address):
        assert [handshake(port, origin) for origin in (public, "http://other.localhost")] == [101, 403]
        visitor.open(public)
        visitor.page.locator("input[type=file]").first.set_input_files(tmp_path / "towns.csv")
        expect(visitor.page.get_by_text("41 rows").first).to_be_visible()
        visitor.page.goto("about:blank")
    assert "looked up" not in (tmp_path / "server.log").read_text()
    assert not list(tmp_path.rglob("*.mixcore"))


@pytest.mark.slow
def test_a_streamlit_host_runs_the_app_with_the_documented_settings(visitor, tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    root, public = Path(__file__).parents[2], f"http://class.localhost:{port}"
    added = re.search(r"```toml\n\[server]\n(.*?)```", (root / "docs" / "serving.md").read_text("utf-8"), re.DOTALL)[1]
    added = added.replace("https://mixcore.example.org", public).replace("mixcore.example.org", "class.localhost")
    settings = re.sub(r"allowedHosts.*\n", added, (root / ".streamlit" / "config.toml").read_text("utf-8"))
    (tmp_path / ".streamlit").mkdir()
    (tmp_path / ".streamlit" / "config.toml").write_text(
        settings
    )  # with its address, so that the test stays on loopback
    (tmp_path / "sitecustomize.py").write_text(WATCH)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    shutil.copy(root / "app.py", tmp_path)
    shutil.copytree(root / "pages", tmp_path / "pages")
    with running_app(
        tmp_path, port=port, command=("streamlit", "run", "app.py", "--server.headless=true", "--server.port")
    ):
        visitor.open(public)
        visitor.button("Find K now").click()
        expect(visitor.verdict()).to_contain_text("3 groups")
        visitor.page.goto("about:blank")


@pytest.mark.parametrize("url", ["example.org", "https://", "https://example.org/mixcore"])
def test_a_public_url_must_be_a_whole_site(url, capsys):
    assert main(["app", "--public-url", url]) == 2
    assert "--public-url is" in capsys.readouterr().err
