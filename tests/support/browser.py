"""A page in headless Chromium, which must be on the PATH."""

import os
import shutil
from contextlib import contextmanager

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def opened(path):
    """The page, offline, and a list that gathers its errors, messages, dialogs and requests."""
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium")
    assert chromium, "this test needs chromium on the PATH"
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=FLAGS, chromium_sandbox=not is_root
        )
        page, events = browser.new_page(offline=True), []
        for name in ("pageerror", "console", "dialog"):
            page.on(name, lambda event: events.append(event))
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or events.append(r))
        page.goto(path.as_uri())
        yield page, events
        browser.close()
