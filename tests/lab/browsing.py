"""Using the teaching page as a student does, in headless Chromium."""

import shutil
from contextlib import contextmanager

import pandas as pd

_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


def find_chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=_QUIET)
        yield browser
        browser.close()


class LabPage:
    def __init__(self, browser, path, *, width=1280, height=720):
        self.problems, address = [], path.as_uri()
        self.tab = browser.new_context(viewport={"width": width, "height": height}).new_page()
        self.tab.on("pageerror", lambda error: self.problems.append(str(error)))
        self.tab.on("console", lambda message: self.problems.append(message.text))
        self.tab.on("request", lambda sent: sent.url == address or self.problems.append(sent.url))
        self.tab.goto(address)

    def go_to(self, step):
        self.tab.click(f"nav a[href='#step-{step}']")
        self.tab.wait_for_selector(f"nav a[href='#step-{step}'][aria-current='step']")
        return self

    def set(self, **values):
        for name, value in values.items():
            if isinstance(value, bool):
                self.tab.set_checked(f"#{name}", value)
            else:
                self.tab.fill(f"#{name}", f"{value:g}")
        return self

    def readouts(self):
        """By label. A reading that starts with a number is that number."""
        texts = [text.split("\n") for text in self.tab.locator("#readouts div").all_inner_texts()]
        return {label: _number_or_text(reading) for label, reading in texts}

    def download(self, what):
        with self.tab.expect_download() as started:
            self.tab.click(f"#save-{what}")
        return pd.read_csv(started.value.path())

    def events(self, kind="spike"):
        table = self.download("events")
        return table.time_ms[table.event == kind].to_numpy(float)


def _number_or_text(reading):
    try:
        return float(reading.split()[0].replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return reading
