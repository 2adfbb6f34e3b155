"""Headless Chromium and Firefox, driven with real input events over the WebDriver BiDi protocol.

The browsers open local files alone. They look up no host, and talk only to this module, over loopback.
"""

import base64
import json
import os
import re
import signal
import subprocess
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection
from itertools import count

from tests.support import system_program, until

SHOWN = "[...document.images].filter(image => image.naturalWidth > 200 && image.height > 100).length"
FITS = "document.documentElement.scrollWidth <= document.documentElement.clientWidth"
LAPTOP, PHONE = (1200, 900), (390, 844)
# The protocol's codes for keys that have no letter.
TAB, SHIFT, PAGE_UP, PAGE_DOWN, HOME = "\ue004", "\ue008", "\ue00e", "\ue00f", "\ue011"
LEFT, UP, RIGHT, DOWN, ESCAPE = "\ue012", "\ue013", "\ue014", "\ue015", "\ue00c"

_CHROMIUM_FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--no-proxy-server"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-extensions", "--disable-breakpad", "--disable-domain-reliability"),
    "--host-resolver-rules=MAP * ^NOTFOUND",
    "--remote-debugging-pipe",
    "--disable-back-forward-cache",  # Going back loads a page anew, which is the harder case.
]
_FIREFOX_SETTINGS = {
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.trr.mode": 5,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "app.update.disabledForTesting": True,
    "app.normandy.enabled": False,
    "browser.region.network.url": "",
    "browser.safebrowsing.malware.enabled": False,
    "browser.safebrowsing.phishing.enabled": False,
    "browser.newtabpage.enabled": False,
    "browser.startup.page": 0,
    "datareporting.healthreport.uploadEnabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
    "datareporting.usage.uploadEnabled": False,
    "dom.push.connection.enabled": False,
    "extensions.update.enabled": False,
    "extensions.systemAddon.update.enabled": False,
    "media.gmp-manager.updateEnabled": False,
    "services.settings.server": "data:,#remote-settings-dummy/v1",
    "toolkit.telemetry.enabled": False,
    "dom.ipc.processPrelaunch.enabled": False,  # Spare processes only cost time.
    "browser.sessionhistory.max_total_viewers": 0,  # No page is kept for going back.
}


class Browser:
    """One tab. Every question to it also checks that the page has fetched nothing and logged nothing."""

    def __init__(self, socket, needs_session):
        self._socket, self._numbers, self._events, self._logged = socket, count(1), set(), []
        if needs_session:
            self._send("session.new", capabilities={})
        self._tab = self._send("browsingContext.getTree")["contexts"][0]["context"]
        self._send("session.subscribe", events=["log.entryAdded"])

    def _send(self, method, **parameters):
        number = next(self._numbers)
        self._socket.send(json.dumps({"id": number, "method": method, "params": parameters}))
        while (message := self._receive()).get("id") != number:
            pass
        assert message["type"] == "success", message
        return message["result"]

    def _receive(self):
        message = json.loads(self._socket.recv(timeout=180))
        self._events.add(message.get("method"))
        if message.get("method") == "log.entryAdded":
            self._logged.append(message["params"]["text"])
        return message

    def _tell_tab(self, method, **parameters):
        return self._send(f"browsingContext.{method}", context=self._tab, **parameters)

    def open(self, page, size=LAPTOP):
        self.resize(size)
        self._tell_tab("navigate", url=page.as_uri(), wait="complete")

    def back(self):
        """Go back one page, and wait until it has loaded."""
        self._send("session.subscribe", events=["browsingContext.load"])
        self._events.clear()
        self._tell_tab("traverseHistory", delta=-1)
        while "browsingContext.load" not in self._events:
            self._receive()

    def resize(self, size):
        self._tell_tab("setViewport", viewport={"width": size[0], "height": size[1]})

    def value(self, expression):
        """Return the value of a JavaScript expression, once the page has drawn what it had pending."""
        script = f"""(async () => {{
            await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
            const value = await ({expression});
            return JSON.stringify([value, performance.getEntriesByType('resource').map(each => each.name)]);
        }})()"""
        answer = self._send(
            "script.evaluate", expression=script, target={"context": self._tab}, awaitPromise=True
        )
        assert answer["type"] == "success", answer["exceptionDetails"]["text"]
        value, fetched = json.loads(answer["result"]["value"])
        logged, self._logged = self._logged, []
        assert [name for name in fetched if not name.startswith("data:")] == [] and logged == []
        return value

    def unfold(self):
        self.value("document.querySelectorAll('details').forEach(each => each.open = true)")

    def _act(self, kind, actions):
        source = {"type": kind, "id": kind, "actions": actions}
        self._send("input.performActions", context=self._tab, actions=[source])

    def point(self, place):
        self._act("pointer", [_move(place)])

    def click(self, place, times=1):
        self._act("pointer", [_move(place), *times * [_PRESS, _RELEASE]])

    def drag(self, start, end):
        halfway = [(one + other) / 2 for one, other in zip(start, end, strict=True)]
        self._act("pointer", [_move(start), _PRESS, _move(halfway), _move(end), _RELEASE])

    def press(self, *chords):
        """Press each key, or each string of keys together."""
        actions = []
        for chord in chords:
            actions += [{"type": "keyDown", "value": key} for key in chord]
            actions += [{"type": "keyUp", "value": key} for key in reversed(chord)]
        self._act("key", actions)

    def screenshot(self, origin="viewport"):
        """Return a PNG of the window, or of the whole "document"."""
        return base64.b64decode(self._tell_tab("captureScreenshot", origin=origin)["data"])

    def printed(self):
        """Return the page as a PDF on A4 paper."""
        paper = {"width": 21.0, "height": 29.7}
        return base64.b64decode(self._tell_tab("print", page=paper, shrinkToFit=False)["data"])


_PRESS, _RELEASE = {"type": "pointerDown", "button": 0}, {"type": "pointerUp", "button": 0}


def _move(place):
    return {"type": "pointerMove", "x": round(place[0]), "y": round(place[1])}


@contextmanager
def _running(command, folder, announcement, **environment):
    """Run a program, and give the port that it announces. All its processes end with the block."""
    log = folder / "log.txt"
    with log.open("w") as stream:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=stream,
            stderr=stream,
            env=os.environ | {"HOME": str(folder)} | environment,
            start_new_session=True,
        )

    def announced():
        assert process.poll() is None, log.read_text()
        return re.search(announcement, log.read_text())

    try:
        yield int(until(announced)[1])
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextmanager
def _chromium(folder):
    flags = [*_CHROMIUM_FLAGS, f"--user-data-dir={folder / 'profile'}"]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root otherwise.
    wishes = {
        "webSocketUrl": True,
        "goog:chromeOptions": {"binary": system_program("chromium"), "args": flags},
    }
    command = [system_program("chromedriver"), "--port=0"]
    with _running(command, folder, r"started successfully on port (\d+)") as port:
        driver = HTTPConnection("127.0.0.1", port, timeout=180)
        driver.request("POST", "/session", json.dumps({"capabilities": {"alwaysMatch": wishes}}))
        session = json.load(driver.getresponse())["value"]
        driver.close()
        assert "sessionId" in session, session
        yield f"ws://127.0.0.1:{port}/session/{session['sessionId']}"


@contextmanager
def _firefox(folder):
    (profile := folder / "profile").mkdir()
    lines = [
        f"user_pref({json.dumps(key)}, {json.dumps(value)});" for key, value in _FIREFOX_SETTINGS.items()
    ]
    (profile / "user.js").write_text("\n".join(lines))
    command = [system_program("firefox-esr"), "--headless", "--no-remote", "--profile", profile]
    command += ["--remote-debugging-port", "0", "about:blank"]
    offline = {"MOZ_DISABLE_NONLOCAL_CONNECTIONS": "1", "MOZ_CRASHREPORTER_DISABLE": "1"}
    with _running(command, folder, r"BiDi listening on ws://127.0.0.1:(\d+)", **offline) as port:
        yield f"ws://127.0.0.1:{port}/session"


@contextmanager
def started(name, folder):
    """Start "chromium" or "firefox" with an empty profile in `folder`, and give its `Browser`."""
    from websockets.sync.client import connect

    with ExitStack() as stack:
        address = stack.enter_context({"chromium": _chromium, "firefox": _firefox}[name](folder))
        socket = stack.enter_context(connect(address, max_size=None, proxy=None, ping_interval=None))
        yield Browser(socket, needs_session=name == "firefox")
