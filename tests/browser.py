"""Opening reports in headless Chromium."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support import unavailable

FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
# The share of a figure's pixels that are not white.
INK = """image => {
    const canvas = new OffscreenCanvas(image.naturalWidth, image.naturalHeight);
    const context = canvas.getContext("2d");
    context.drawImage(image, 0, 0);
    const pixels = context.getImageData(0, 0, canvas.width, canvas.height).data;
    return pixels.filter((value, index) => index % 4 === 1 && value < 240).length / (pixels.length / 4);
}"""


@contextmanager
def opened(report, beside=None):
    """Yield a report's page. It must log no error, have every figure drawn, and load only files in ``beside``."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or unavailable("Chromium is not on PATH")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=FLAGS).new_context(offline=True).new_page()
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.goto(report.as_uri(), timeout=120_000)
        for image in page.locator("img[src^='data:']").all():
            assert image.evaluate(INK) > 0.003, image.get_attribute("alt")
        assert page.locator("figure").count() == page.locator("figure:has(img, table, iframe)").count()
        yield page
        allowed = ("data:", "blob:", *([beside.as_uri()] if beside else []))
        assert [url for url in requests if not url.startswith(allowed)] == [report.as_uri()]
        assert errors == []
