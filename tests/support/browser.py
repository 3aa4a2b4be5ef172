"""Headless Chromium for tests. Every test can ask for the `browser` fixture."""

import os
import shutil
from contextlib import contextmanager

import pytest

NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


@contextmanager
def chromium():
    """The browser named by $MCCM_TEST_BROWSER or found on PATH. It resolves only loopback."""
    found = os.environ.get("MCCM_TEST_BROWSER") or next(
        filter(None, map(shutil.which, NAMES)), None
    )
    if not found:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("Chromium is not on PATH; install it, or set MCCM_TEST_BROWSER to its executable")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=found, args=QUIET)
        yield launched
        launched.close()


# Playwright keeps an event loop running in this thread, which would upset later asyncio tests.
@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@contextmanager
def offline_page(browser, path, width=1100):
    """Open a file; fail if it logs an error, opens a dialog, or asks for anything but itself."""
    address, faults = path.resolve().as_uri(), []
    page = browser.new_page(viewport={"width": width, "height": 900}, offline=True)

    def on_console(message):
        if message.type in ("error", "warning"):
            faults.append(f"console: {message.text}")

    def on_request(request):
        if request.url != address and not request.url.startswith("data:"):
            faults.append(f"request: {request.url}")

    def on_dialog(dialog):
        faults.append(f"dialog: {dialog.message}")
        dialog.dismiss()

    page.on("console", on_console)
    page.on("request", on_request)
    page.on("dialog", on_dialog)
    page.on("pageerror", lambda error: faults.append(f"script: {error}"))
    try:
        page.goto(address)
        yield page
    finally:
        page.close()
    assert not faults, faults
