"""The system's Chromium, kept to loopback."""

import re
import shutil

from playwright.sync_api import expect

from support.waiting import until

NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
FLAGS = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
)


def find_chromium():
    return next(filter(None, map(shutil.which, NAMES)), None)


def launch(playwright):
    return playwright.chromium.launch(executable_path=find_chromium(), args=list(FLAGS))


def page_address(process):
    """Where a ``support.processes.Process`` says that it serves the page."""
    process.expect("dashboard: http")
    return until(lambda: re.search(r"dashboard: (\S+)\n", process.stderr))[1]


def says(page, **texts):
    for name, text in texts.items():
        expect(page.locator(f"#{name.replace('_', '-')}")).to_have_text(text)


def press(page, button, answer):
    page.get_by_role("button", name=button, exact=True).click()
    expect(page.locator("#acks li").first).to_contain_text(answer)


def find(page, bus):
    page.get_by_role("combobox", name="Find a bus").fill(bus)
    page.keyboard.press("Enter")
    says(page, bus_name=f"Bus {bus}")


def replayed(page, spawn, path, *flags):
    process = spawn("replay", path, "--web", 0, "--paused", *flags)
    page.goto(page_address(process))
    says(page, link="Replay")
    return process


PIXELS = """(canvas, name) => {
  const hex = getComputedStyle(document.body).getPropertyValue(name).trim();
  const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let found = 0;
  for (let at = 0; at < data.length; at += 4) {
    found += data[at + 3] > 100 && wanted.every((part, k) => Math.abs(data[at + k] - part) < 6);
  }
  return found;
}"""


def pixels(page, canvas, colour):
    return page.locator(canvas).evaluate(PIXELS, f"--{colour}")
