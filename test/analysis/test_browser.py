"""Both pages in a real browser, driven over its DevTools pipe."""

import json
import os
import shutil
import subprocess
import time

import pytest

from gantry_analysis.report import write_report

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no chromium on PATH")
FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--window-size=1280,900", "--remote-debugging-pipe"),
)


class Browser:
    def __init__(self, process):
        self._process, self._calls, self._unread, self._session = process, 0, b"", {}
        self.events = []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        self._calls += 1
        request = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while True:
            while b"\0" not in self._unread:
                more = self._process.stdout.read(1 << 20)
                assert more, "the browser ended"
                self._unread += more
            text, _, self._unread = self._unread.partition(b"\0")
            if (message := json.loads(text)).get("id") == self._calls:
                return message["result"]
            self.events.append(message)

    def value(self, expression):
        return self.call("Runtime.evaluate", expression=expression, returnByValue=True)["result"].get("value")

    def until(self, expression):
        deadline = time.monotonic() + 120
        while not self.value(expression):
            assert time.monotonic() < deadline and not self.complaints(), (expression, self.complaints())
            time.sleep(0.1)

    def open(self, page):
        self.events.clear()
        self.call("Page.navigate", url=page.as_uri())
        self.until(f"location.href == {json.dumps(page.as_uri())} && document.body?.dataset.drawn")

    def complaints(self):
        kinds = ("Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded")
        return [event for event in self.events if event["method"] in kinds]

    def requests(self):
        sent = (each["params"]["request"] for each in self.events if each["method"] == "Network.requestWillBeSent")
        return [request["url"] for request in sent if not request["url"].startswith("data:")]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    flags = [*FLAGS, f"--user-data-dir={tmp_path_factory.mktemp('profile')}", *["--no-sandbox"] * (os.geteuid() == 0)]
    # The browser reads commands from descriptor 3 and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", CHROMIUM, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        try:
            yield Browser(process)
        finally:
            process.terminate()


@pytest.mark.parametrize(("source", "charts"), [("bag", 10), ("demo_folder", 15)])
def test_a_page_draws_and_zooms_offline_and_names_stay_text(browser, request, job, tmp_path, source, charts):
    page = tmp_path / "page.html"
    metrics = write_report(request.getfixturevalue(source), page)
    browser.open(page)
    drawn = "[...document.querySelectorAll('.chart')].filter(chart => chart.querySelector('.trace path')).length"
    assert browser.value(drawn) >= charts
    assert browser.value("document.querySelector('h1').textContent") == job.name
    assert browser.value("document.querySelector('header + *').id") == "verdict"
    assert browser.value("document.images.length") == 0

    browser.value("Plotly.relayout('chart-error', {'xaxis.range': [0.1, 0.2]}); 0")
    browser.until("String(document.getElementById('chart-force').layout.xaxis.range) == '0.1,0.2'")
    browser.value("document.querySelector('[data-moment]').click()")
    low, high = browser.value("document.getElementById('chart-jerk').layout.xaxis.range")
    assert (low + high) / 2 == pytest.approx(metrics.worst_time_s)

    browser.value("for (const _ of [1, 2]) document.querySelector('.sortable th').click()")
    order = browser.value("[...document.querySelector('.sortable tbody').rows].map(row => +row.cells[0].textContent)")
    assert order == sorted(order, reverse=True)
    assert (browser.complaints(), browser.requests()) == ([], [page.as_uri()])
