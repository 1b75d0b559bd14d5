"""The console in a real Chromium."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from urllib.error import HTTPError
from urllib.request import Request, urlopen

import pytest

# The headless shell comes first: it draws no toolbar for each window, and so takes a third of the processor time.
_PROGRAMS = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome", "chrome")
_PATIENCE_MS = 60_000


def chromium_path():
    found = os.environ.get("RUEDA_TEST_CHROMIUM") or next(filter(None, map(shutil.which, _PROGRAMS)), None)
    if found is None:
        complain = pytest.fail if os.environ.get("CI") else pytest.skip
        complain("no Chromium was found; install it, or name one in RUEDA_TEST_CHROMIUM")
    return found


class Screens:
    """A page for each user, signed in at first use. Each keeps what it was sent, what it fetched and its errors."""

    def __init__(self, browser, live):
        self.live = live
        self.address = live.running.data.address()
        self.errors, self.fetched, self.received = [], [], {}
        self._browser = browser
        self._pages = {}

    def blank(self, locale="en-US", name=None):
        page = self._browser.new_context(locale=locale, viewport={"width": 1440, "height": 900}).new_page()
        page.set_default_timeout(_PATIENCE_MS)
        frames = self.received.setdefault(name, [])
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("request", lambda request: self.fetched.append(request.url))
        page.on("websocket", lambda socket: socket.on("framereceived", lambda frame: frames.append(frame)))
        page.goto(self.address.console)
        return page

    def sign_in(self, page, user, password=None):
        page.locator("[name=user]").fill(user)
        page.locator("[name=password]").fill(password or self.address.passwords[user])
        page.keyboard.press("Enter")

    def of(self, user, view, symbol=None):
        if user not in self._pages:
            self._pages[user] = self.blank(name=user)
            self.sign_in(self._pages[user], user)
        page = self._pages[user]
        page.locator(f"nav [href='#{view}']").click()
        if symbol:
            page.locator(".board").get_by_text(symbol, exact=True).first.click()
            page.locator(".heading h2, .acts h3").get_by_text(symbol, exact=True).wait_for()
        return page

    def close(self, user):
        self._pages.pop(user).context.close()

    def aside(self, work, *arguments):
        """Playwright keeps an event loop running in this thread, so whatever needs its own goes in another."""
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(work, *arguments).result()

    def send(self, sender, *commands):
        answers = self.aside(self.live.send, sender, *commands)
        assert all(answer.status != "rejected" for answer in answers), answers
        return answers

    def advance(self, to):
        self.aside(self.live.advance, to)

    def token(self, user):
        return self.call("POST", "session", body={"user": user, "password": self.address.passwords[user]})[1]["token"]

    def call(self, method, path, token="", body=None):
        """A request made without the page: its status and its content."""
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        try:
            response = urlopen(Request(f"{self.address.console}api/{path}", data, headers, method=method), timeout=90)
        except HTTPError as error:
            response = error
        with response:
            content = response.read()
            return response.status, json.loads(content) if content[:1] in b"[{" else content


@contextmanager
def screens_on(live):
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        screens = Screens(playwright.chromium.launch(executable_path=chromium_path()), live)
        yield screens
    assert screens.errors == []
    assert [url for url in screens.fetched if not url.startswith((screens.address.console, "data:"))] == []


def press(within, name):
    within.get_by_role("button", name=name, exact=True).first.click()


def confirm(page, **fields):
    """Fills in the open dialog, confirms it, and waits until the venue has accepted."""
    dialog = page.locator("dialog")
    for name, value in fields.items():
        control = dialog.locator(f"[name={name}]")
        control.select_option(value) if control.evaluate("each => each.tagName") == "SELECT" else control.fill(value)
    press(dialog, "Confirm")
    dialog.wait_for(state="detached")


def resize(page, width):
    """Waits three frames: the page learns its new size in one, and is drawn again in the next."""
    page.set_viewport_size({"width": width, "height": 900})
    page.evaluate("async () => { for (const _ of [1, 2, 3]) await new Promise(requestAnimationFrame); }")


def fits_a_phone(page):
    resize(page, 390)
    width = page.evaluate("document.documentElement.scrollWidth")
    resize(page, 1440)
    return width <= 390


_CUT_TEXTS = """(cells) => cells.flatMap((cell) => {
  const boxes = [];
  for (let holder = cell; holder; holder = holder.parentElement) boxes.push(...holder.getClientRects());
  const left = Math.max(...boxes.map((box) => box.left));
  const right = Math.min(...boxes.map((box) => box.right));
  const line = cell.parentElement.getBoundingClientRect();
  const texts = document.createTreeWalker(cell, NodeFilter.SHOW_TEXT);
  const cut = [];
  while (texts.nextNode()) {
    const range = new Range();
    range.selectNodeContents(texts.currentNode);
    const drawn = range.getBoundingClientRect();
    const fitsAcross = left - 0.5 <= drawn.left && drawn.right <= right + 0.5;
    const fitsDown = line.top - 1 <= drawn.top && drawn.bottom <= line.bottom + 1;
    if (drawn.width && !(fitsAcross && fitsDown)) cut.push(texts.currentNode.data);
  }
  return cut;
})"""


def cut_texts(page, selector):
    """The texts that are drawn past the edge of their cell, or of anything that holds it."""
    return page.eval_on_selector_all(selector, _CUT_TEXTS)
