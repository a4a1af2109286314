"""Regenerate docs/images/dashboard.png: ieee33, ramped from the page until it warns, and rerun.

It needs the `test` extra, and Chromium on the PATH.
"""

import io
import re
import signal
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, expect, sync_playwright

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))

from support.browser import launch, page_address  # noqa: E402
from support.processes import Process  # noqa: E402

TARGET = ROOT / "docs" / "images" / "dashboard.png"


def stage(page: Page) -> None:
    expect(page.locator("#alarm")).to_have_text("stable; loading unknown")
    page.get_by_label("Ramp to").fill("3.3")
    page.get_by_label("In steps").fill("24")
    page.get_by_role("button", name="Start ramp").click()
    expect(page.locator("#multiplier")).to_have_text("3.30×")
    page.get_by_role("button", name="Pause").click()
    expect(page.locator("#step")).to_contain_text("paused")
    page.get_by_role("button", name="Compare").click()
    page.get_by_role("button", name="metropolis").click()
    expect(page.locator("#convergence-results li")).to_have_text([re.compile("agreed")] * 3)
    page.get_by_label("Round").fill("42")
    page.evaluate("document.activeElement.blur(); scrollTo(0, 0)")
    page.mouse.move(0, 0)


def save(png: bytes) -> None:
    """A palette of 256 colours makes the file a third of the size."""
    image = Image.open(io.BytesIO(png)).convert("RGB")
    TARGET.parent.mkdir(exist_ok=True)
    few = image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE)
    few.save(TARGET, optimize=True)


def main() -> None:
    expect.set_options(timeout=300_000)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        page = launch(playwright).new_page(viewport={"width": 1400, "height": 1000})
        run = Process(folder, ["run", "ieee33", "--virtual", "--web", "0"])
        try:
            page.goto(page_address(run))
            stage(page)
            save(page.screenshot(full_page=True))
        finally:
            run.signal(signal.SIGTERM)
            run.wait()
    print(f"{TARGET.relative_to(ROOT)}: {TARGET.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
