"""Real browsers."""

import shutil
from threading import Event

import pytest
from browsers import PATIENCE, ChromiumTab, FirefoxTab
from playwright.sync_api import expect, sync_playwright

from trbu_cli.commands.paint.guard import _RESPONSE_HEADERS
from trbu_cli.restore.fill.job import Job

FLAGS = [
    *("--disable-gpu", "--disable-quic"),
    *("--disable-background-networking", "--disable-component-update"),
]
expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture(scope="module")
def chromium():
    program = shutil.which("chromium") or pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    from marionette_driver.marionette import Marionette

    program = shutil.which("firefox-esr") or shutil.which("firefox") or pytest.skip("needs firefox")
    log = tmp_path_factory.mktemp("firefox") / "log"
    browser = Marionette(bin=program, headless=True, port=0, gecko_log=str(log))
    try:
        browser.start_session()
        browser.set_window_rect(width=900, height=650)
        yield browser
    finally:
        browser.instance.close(clean=True)
        browser.cleanup_ran = True


@pytest.fixture
def visit(chromium):
    """Opens a server's page in a new tab. No script may fail, or ask another host."""
    context = chromium.new_context(viewport={"width": 900, "height": 560}, has_touch=True)
    context.set_default_timeout(1000 * PATIENCE)
    faults, addresses = [], []
    context.on("weberror", lambda fault: faults.append(fault.error))
    context.on("request", lambda request: addresses.append(request.url.removeprefix("blob:")))
    yield lambda painter: ChromiumTab(context.new_page(), painter.server.address).settle()
    context.close()
    assert faults == []
    assert all(address.startswith("http://127.0.0.1:") for address in addresses)


@pytest.fixture(params=["chromium", "firefox"])
def visit_with_each(request, monkeypatch):
    if request.param == "chromium":
        return request.getfixturevalue("visit")
    firefox = request.getfixturevalue("firefox")
    # Only through eval can Marionette reach the page's own modules.
    name = "Content-Security-Policy"
    policy = f"{_RESPONSE_HEADERS[name]}; script-src 'self' 'unsafe-eval'"
    monkeypatch.setitem(_RESPONSE_HEADERS, name, policy)
    return lambda painter: FirefoxTab(firefox, painter.server.address).settle()


@pytest.fixture
def stall(monkeypatch):
    """Makes the next solve go on until it is cancelled. Its event is set when that has begun."""
    solve, begun = Job.solve, Event()

    def endless(job, threads=1, progress=None):
        if job.stored.shape[1:3] == (48, 48) or begun.is_set():  # the first is the server's own
            return solve(job, threads, progress)
        begun.set()
        while True:
            progress(0.5)
            Event().wait(0.005)

    return lambda: monkeypatch.setattr(Job, "solve", endless) or begun
