"""The page of `trbu paint` in Chromium and in Firefox. Playwright cannot drive a stock Firefox."""

import time

import clips
from marionette_driver.keys import Keys
from pictures import pillow, save

PATIENCE = 120  # seconds; the first fill may have to compile


def spotted(name="a.png"):
    """A dim photograph with a green spot at 40, 30."""
    picture = clips.photograph("astronaut")[80:176, 170:298] // 2
    picture[29:32, 39:42] = 0, 255, 0
    save(name, picture)


class Tab:
    """Takes points as pixels of the picture. In a script, `$` finds an element."""

    def run(self, expression):
        return self._evaluate(
            f"""import(new URL("editor.js", location)).then(({{ editor }}) => {{
                const $ = (selector) => document.querySelector(selector);
                return {expression};
            }})"""
        )

    def until(self, condition):
        end = time.monotonic() + PATIENCE
        while not self.run(f"Boolean({condition})"):
            assert time.monotonic() < end, (condition, self.run("$('#message').innerText"))
            time.sleep(0.02)

    def settle(self):
        """Until no task runs, and the server has answered the last edit."""
        self.until("!$('#save').disabled && editor.state?.id === editor.history.lastId")
        return self

    def says(self, text, selector="#message"):
        self.until(
            f"$({selector!r}).checkVisibility() && $({selector!r}).innerText.includes({text!r})"
        )

    def on_stage(self, x, y):
        left, top, scale = self.run("['x', 'y', 'scale'].map(key => editor.viewport[key])")
        return left + (x + 0.5) * scale, top + (y + 0.5) * scale

    def at(self, x, y):
        stage, (across, down) = (
            self.run("$('#stage').getBoundingClientRect().toJSON()"),
            self.on_stage(x, y),
        )
        return stage["x"] + across, stage["y"] + down

    def drag(self, *points, releases=True):
        first, *others = [self.at(*point) for point in points]
        self._drag(first, others, releases)

    def shows(self, layer, point, condition):
        """Until a canvas shows such `r`, `g`, `b` and `a` there."""
        x, y = self.on_stage(*point)
        pixel = f"$('#{layer}').getContext('2d').getImageData({x}, {y}, 1, 1).data"
        self.until(f"(([r, g, b, a]) => {condition})({pixel})")

    def saved_mask(self, name="a.mask.png"):
        self.press("Control+s")
        self.until("$('#saved').open")
        self.press("Escape")
        self.settle()
        return pillow(name) > 0 if name else None

    def asks_before_leaving(self):
        return not self.run("dispatchEvent(new Event('beforeunload', {cancelable: true}))")


class ChromiumTab(Tab):
    def __init__(self, page, address):
        self.page, self.press, self.click = page, page.keyboard.press, page.click
        self._evaluate = page.evaluate
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(address)

    def reload(self):
        self.page.reload()
        self.settle()

    def _drag(self, first, others, releases):
        self.page.mouse.move(*first)
        self.page.mouse.down()
        for point in others:
            self.page.mouse.move(*point)
        if releases:
            self.page.mouse.up()


class FirefoxTab(Tab):
    def __init__(self, firefox, address):
        self._firefox = firefox
        firefox.switch_to_window(firefox.open(type="tab", focus=True)["handle"])
        firefox.navigate(address)

    def reload(self):
        self._firefox.refresh()
        self.settle()

    def click(self, selector):
        self._firefox.find_element("css selector", selector).click()

    def press(self, chord):
        keys = [key if len(key) == 1 else getattr(Keys, key.upper()) for key in chord.split("+")]
        sequence = self._firefox.actions.sequence("key", "keyboard")
        for key in keys:
            sequence.key_down(key)
        for key in reversed(keys):
            sequence.key_up(key)
        sequence.perform()

    def _evaluate(self, script):
        return self._firefox.execute_script(
            "return window.eval(arguments[0])", [script], sandbox=None
        )

    def _drag(self, first, others, releases):
        mouse = self._firefox.actions.sequence("pointer", "mouse", {"pointerType": "mouse"})
        mouse.pointer_move(*map(round, first)).pointer_down()
        for point in others:
            mouse.pointer_move(*map(round, point))
        (mouse.pointer_up() if releases else mouse).perform()
