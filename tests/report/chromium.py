"""Drive Chromium with a real mouse and keyboard, through its DevTools protocol over two pipes."""

import json
import os
import select
import subprocess

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-sync "
    "--disable-background-networking --disable-component-update --remote-debugging-pipe"
)
PATIENCE = 120


class Chromium:
    """One tab. ``requests`` and ``errors`` are those since the last `open`."""

    def __init__(self, program, profile):
        flags = FLAGS.split() + ["--no-sandbox"] * (os.geteuid() == 0)
        # Chromium reads descriptor 3 and writes 4, which only a shell can hand over simply.
        script = 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1'
        command = ["sh", "-c", script, "sh", program, *flags, f"--user-data-dir={profile}"]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.unread, self.events, self.session, self.calls = b"", [], {}, 0
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Network", "Runtime", "Log"):
            self.call(f"{domain}.enable")
        self.resize(1300, 900)

    def close(self):
        self.process.terminate()
        self.process.communicate(timeout=PATIENCE)

    def call(self, method, **params):
        self.calls += 1
        message = {"id": self.calls, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        while (answer := self._receive()).get("id") != self.calls:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def _receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], PATIENCE)[0], "Chromium is silent."
            chunk = os.read(self.process.stdout.fileno(), 1 << 20)
            assert chunk, "Chromium has ended."
            self.unread += chunk
        text, self.unread = self.unread.split(b"\0", 1)
        self.events.append(json.loads(text))
        return self.events[-1]

    def _seen(self, *methods):
        return [event["params"] for event in self.events if event.get("method") in methods]

    @property
    def requests(self):
        addresses = (seen["request"]["url"] for seen in self._seen("Network.requestWillBeSent"))
        return [address for address in addresses if not address.startswith("data:")]

    @property
    def errors(self):
        return self._seen("Runtime.exceptionThrown", "Log.entryAdded")

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def open(self, path):
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self._seen("Page.loadEventFired"):
            self._receive()
        return self

    def back(self):
        self.events.clear()
        self.call("Runtime.evaluate", expression="history.back()")
        while not self._seen("Page.loadEventFired"):
            self._receive()

    def evaluate(self, code):
        answer = self.call(
            "Runtime.evaluate", expression=code, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def each(self, selector, value="e.textContent"):
        """Return ``value`` for each element ``e`` that matches."""
        elements = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return self.evaluate(f"{elements}.map((e) => {value})")

    def text(self, selector):
        """Return what is visible of the first match, on one line."""
        return " ".join(self.each(selector, "e.innerText")[0].split())

    def centre(self, selector):
        """Bring the first match into view, and return its centre."""
        first = f"document.querySelector({json.dumps(selector)})"
        self.evaluate(f"({first}.closest('svg') ?? {first}).scrollIntoView({{block: 'nearest'}})")
        box = self.evaluate(f"{first}.getBoundingClientRect().toJSON()")
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def mouse(self, kind, spot, **more):
        self.call("Input.dispatchMouseEvent", type=f"mouse{kind}", x=spot[0], y=spot[1], **more)

    def point(self, selector):
        self.mouse("Moved", self.centre(selector))

    def drag(self, selector, right, down):
        x, y = self.centre(selector)
        self.mouse("Pressed", (x, y), button="left", clickCount=1)
        if right or down:
            self.mouse("Moved", (x + right, y + down), button="left")
        self.mouse("Released", (x + right, y + down), button="left", clickCount=1)

    def click(self, selector):
        self.drag(selector, 0, 0)

    def type(self, selector, text):
        """Replace the text of a field."""
        self.each(selector, "[e.focus(), e.select()]")
        self.call("Input.insertText", text=text)

    def press(self, key):
        # The browser's own answers to a key need its code, or its text.
        more = {"Tab": {"windowsVirtualKeyCode": 9}, "Enter": {"text": "\r"}}.get(key, {})
        for kind in ("keyDown", "keyUp"):
            self.call("Input.dispatchKeyEvent", type=kind, key=key, **more)

    def swipe(self, starts, moves):
        """Put a finger on each start, and move each by its (right, down)."""
        for step in range(6):
            fingers = [
                {"id": finger, "x": x + right * step / 5, "y": y + down * step / 5}
                for finger, ((x, y), (right, down)) in enumerate(zip(starts, moves, strict=True))
            ]
            kind = "touchMove" if step else "touchStart"
            self.call("Input.dispatchTouchEvent", type=kind, touchPoints=fingers)
        self.wait(0.15)  # Fingers that have stopped do not fling the page.
        self.call("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])
        self.wait(0.15)

    def download(self, selector, folder):
        """Click, and return the file that this saves in an empty folder."""
        self.call("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(folder))
        self.click(selector)
        for _ in range(20 * PATIENCE):
            for path in folder.glob("[!.]*"):
                if path.suffix != ".crdownload" and path.stat().st_size:
                    return path
            self.wait(0.05)
        raise TimeoutError("Nothing was saved.")

    def choose(self, selector, value):
        """Set a slider or a menu."""
        events = "['input', 'change'].map((type) => e.dispatchEvent(new Event(type)))"
        self.each(selector, f"[e.value = {json.dumps(value)}, {events}]")

    def wait(self, seconds=0.3):
        self.evaluate(f"new Promise((done) => setTimeout(done, {1000 * seconds}))")
