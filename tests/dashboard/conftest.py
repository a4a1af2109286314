import os

import pytest
from playwright.sync_api import expect, sync_playwright

from support.browser import find_chromium, launch
from support.waiting import TIMEOUT

expect.set_options(timeout=TIMEOUT * 1000)


@pytest.fixture(scope="module")
def browser():
    if find_chromium() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        yield launch(playwright)


@pytest.fixture
def page(browser, spawn):
    """Fails the test on any error in the console, and on any request that leaves loopback."""
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.set_default_timeout(TIMEOUT * 1000)
    page.errors, addresses = [], []
    page.on("console", lambda line: line.type == "error" and page.errors.append(line.text))
    page.on("pageerror", lambda error: page.errors.append(error.stack))
    page.on("request", lambda request: addresses.append(request.url))
    yield page
    page.close()  # before `spawn` ends its server
    assert page.errors == []
    assert all(address.startswith("http://127.0.0.1:") for address in addresses)
