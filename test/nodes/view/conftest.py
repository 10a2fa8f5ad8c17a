import re
import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    pytest.importorskip("aiohttp", reason="the extra view is not installed")
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if not shutil.which("chromium"):
        pytest.skip("chromium is not on the PATH")
    with playwright.sync_playwright() as tools:
        yield tools.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])


@pytest.fixture
def visit(browser):
    """Open the page that a process announces. It must log no error, and load nothing from elsewhere."""
    page = browser.new_page(viewport={"width": 1280, "height": 760})
    complaints = []
    page.set_default_timeout(60_000)
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.on("pageerror", complaints.append)

    def open_page(process):
        process.says("the live page is at")
        address = re.search(r"http://127\.0\.0\.1:\d+/", process.output)[0]
        page.on("request", lambda request: request.url.startswith(address) or complaints.append(request.url))
        page.goto(address)
        return page

    yield open_page
    page.close()
    assert not complaints
