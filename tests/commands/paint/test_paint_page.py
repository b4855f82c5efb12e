"""The page of `trbu paint`, in a real browser."""

import os
import shutil
from pathlib import Path

import clips
import numpy as np
import pytest
from pictures import pillow, save
from playwright.sync_api import expect, sync_playwright

FLAGS = [
    *("--disable-gpu", "--disable-quic"),
    *("--disable-background-networking", "--disable-component-update"),
]
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS)


@pytest.fixture
def visit(browser):
    """Opens a server's page in a new tab. No script may fail, or ask another host."""
    context = browser.new_context(viewport={"width": 900, "height": 560}, has_touch=True)
    context.set_default_timeout(120_000)  # the first fill may have to compile
    faults, addresses = [], []
    context.on("weberror", lambda fault: faults.append(fault.error))
    context.on("request", lambda request: addresses.append(request.url))

    def open_tab(painter):
        page = context.new_page()
        page.goto(painter.server.address)
        return Tab(page)

    yield open_tab
    context.close()
    assert faults == []
    assert all(address.startswith("http://127.0.0.1:") for address in addresses)


class Tab:
    """Takes points as pixels of the picture."""

    def __init__(self, page):
        self.page, self.press = page, page.keyboard.press
        expect(page.locator("#save")).to_be_enabled()

    def editor(self, expression):
        return self.page.evaluate(f"import('./editor.js').then(({{ editor }}) => {expression})")

    def on_stage(self, x, y):
        left, top, scale = self.editor("['x', 'y', 'scale'].map(key => editor.viewport[key])")
        return left + (x + 0.5) * scale, top + (y + 0.5) * scale

    def at(self, x, y):
        stage, (across, down) = self.page.locator("#stage").bounding_box(), self.on_stage(x, y)
        return stage["x"] + across, stage["y"] + down

    def drag(self, *points):
        first, *others = [self.at(*point) for point in points]
        self.page.mouse.move(*first)
        self.page.mouse.down()
        for point in others:
            self.page.mouse.move(*point)
        self.page.mouse.up()

    def wait_until(self, layer, point, condition):
        """Until a canvas shows such `r`, `g`, `b` and `a` there."""
        self.page.wait_for_function(
            f"""([x, y]) => {{
                const context = document.getElementById("{layer}").getContext("2d");
                const [r, g, b, a] = context.getImageData(x, y, 1, 1).data;
                return {condition};
            }}""",
            arg=list(self.on_stage(*point)),
        )

    def saved_mask(self, name="a.mask.png"):
        self.press("Control+s")
        expect(self.page.locator("#command")).to_be_visible()
        self.press("Escape")
        return pillow(name) > 0 if name else None

    def asks_before_leaving(self):
        return not self.page.evaluate(
            "dispatchEvent(new Event('beforeunload', {cancelable: true}))"
        )


def spotted(name="a.png"):
    """A dim photograph with a green spot at 40, 30."""
    picture = clips.photograph("astronaut")[80:176, 170:298] // 2
    picture[29:32, 39:42] = 0, 255, 0
    save(name, picture)


def test_a_stroke_is_filled_in_place_and_can_be_compared_and_undone(paint, visit):
    spotted()
    tab, spot = visit(paint("a.png")), (40, 30)
    tab.wait_until("result", spot, "g > 250")
    assert not tab.asks_before_leaving()
    for key in "]]]":
        tab.press(key)
    tab.drag((34, 30), (46, 30))
    tab.wait_until("result", spot, "a && g < 140")
    tab.wait_until("mask", spot, "a && r > 250")
    assert tab.asks_before_leaving()
    tab.page.keyboard.down("o")
    tab.wait_until("original", spot, "g > 250")
    tab.page.keyboard.up("o")
    expect(tab.page.locator("#original")).to_be_hidden()
    tab.press("Control+z")
    tab.wait_until("result", spot, "g > 250")
    tab.wait_until("mask", spot, "!a")
    tab.press("Control+Shift+z")
    tab.wait_until("result", spot, "a && g < 140")
    tab.press("m")
    expect(tab.page.locator("#mask")).to_be_hidden()
    tab.press("c")
    tab.page.locator("#divider").drag_to(tab.page.locator("#fit"))
    assert int(tab.page.locator("#divider").get_attribute("aria-valuenow")) > 80
    assert tab.saved_mask()[30, 40] and pillow("a.restored.png")[30, 40, 1] < 140
    assert not tab.asks_before_leaving()


def test_each_tool_marks_the_pixels_under_it_at_any_zoom(paint, visit):
    spotted()
    tab = visit(paint("a.png"))
    tab.page.mouse.move(*tab.at(10, 10))
    fitted = tab.page.locator("#fit").inner_text()
    tab.page.mouse.wheel(0, -100)
    expect(tab.page.locator("#fit")).not_to_have_text(fitted)
    for key, *points in (
        ("h", (20, 20), (22, 23)),
        ("r", (10, 10), (29, 15)),
        ("l", (50, 10), (60, 10), (50, 20)),
        ("r", (70, 40), (80, 45)),
        ("u", (75, 46)),
        ("e", (20, 5), (20, 20)),
        ("p", (55, 5), (55, 25)),
    ):
        tab.press(key)
        tab.drag(*points)
        tab.editor("editor.sync.send()")
    expected = np.zeros((96, 128), bool)
    expected[10:16, 10:30] = True
    expected[10:21, 50:61] = np.tri(11, dtype=bool)[::-1]
    expected[:, 19:22] = expected[:, 54:57] = False
    assert np.array_equal(tab.saved_mask(), expected)
    tab.page.click("#clear")
    assert not tab.saved_mask().any()


def test_touch_pen_and_keyboard_paint_and_two_fingers_zoom(paint, visit):
    spotted()
    tab = visit(paint("a.png"))
    browser = tab.page.context.new_cdp_session(tab.page)

    def touch(*moments):
        for kind, points in zip(
            ("touchStart", "touchMove", "touchEnd"), (*moments, ()), strict=True
        ):
            fingers = [
                dict(zip("xy", tab.at(*at), strict=True), id=n) for n, at in enumerate(points)
            ]
            browser.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})

    touch([(10, 10)], [(30, 10)])
    for kind, point in (("Pressed", (10, 80)), ("Moved", (30, 80)), ("Released", (30, 80))):
        event = {"type": f"mouse{kind}", "button": "left", "pointerType": "pen"}
        browser.send(
            "Input.dispatchMouseEvent", event | dict(zip("xy", tab.at(*point), strict=True))
        )
    tab.page.focus("#stage")
    for key in ("Shift+ArrowUp", "Enter", "Shift+ArrowRight", "Enter"):
        tab.press(key)
    scale = tab.editor("editor.viewport.scale")
    touch([(50, 50), (70, 50)], [(40, 50), (80, 50)])
    assert tab.editor("editor.viewport.scale") == pytest.approx(2 * scale, rel=0.05)
    assert tab.editor("editor.history.actions.length") == 3
    holes = tab.saved_mask()
    assert holes[10, 10:31].all() and holes[80, 10:31].all() and not holes[20:40].any()


def test_a_second_search_corrects_the_first_and_one_click_removes_a_piece(paint, visit):
    picture = np.full((96, 128, 3), 90, np.uint8) + np.arange(128, dtype=np.uint8)[:, None] // 8
    picture[[20, 60], [20, 90]] = 255
    save("a.png", picture)
    tab = visit(paint("a.png"))
    tab.press("f")
    for kind in tab.page.locator("#kinds input").all():
        kind.set_checked(kind.get_attribute("value") == "pixels")
    tab.page.click("#search")
    expect(tab.page.locator("#message")).to_contain_text("Pixels: 2 found")
    with tab.page.expect_response("**/find") as search:
        tab.page.fill("#sensitivity", "0.3")
    expect(tab.page.locator("#search")).to_be_enabled()
    assert search.value.request.post_data_json["sensitivity"] == 2
    assert tab.editor("editor.history.actions.length") == 1
    tab.press("u")
    tab.drag((21, 20))
    tab.wait_until("result", (20, 20), "r > 250")
    tab.wait_until("mask", (20, 20), "!a")
    assert np.argwhere(tab.saved_mask()).tolist() == [[60, 90]]


def test_no_stroke_is_lost_by_reloading_or_with_the_server(paint, visit):
    spotted()
    painter = paint("a.png")
    tab = visit(painter)
    tab.drag((10, 10), (30, 10))
    tab.page.once("dialog", lambda dialog: dialog.accept())
    tab.page.reload()
    expect(tab.page.locator("#message")).to_contain_text("earlier marks are back")
    painter.stop()
    tab.drag((10, 60), (30, 60))
    expect(tab.page.locator("#offline")).to_be_visible()
    tab.wait_until("mask", (20, 60), "a")
    newer = visit(paint("a.png"))
    expect(tab.page.locator("#replaced")).to_be_visible()
    assert newer.saved_mask()[[10, 60], 20].all()


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no such names")
def test_a_folder_of_a_picture_a_bad_file_and_a_clip(paint, visit):
    Path("in").mkdir()
    spotted(name := "in/<img src=x onerror=alert(1)>.png")
    Path("in/b<i>.png").write_text("no picture")
    clips.make("in/c.mkv", clips.pan(6))
    tab = visit(paint("in"))
    page = tab.page
    expect(page.locator("h1")).to_have_text(Path(name).name)
    tab.press("PageDown")
    expect(page.locator("#message.problem")).to_contain_text("b<i>.png")
    assert page.locator("img, i").count() == 0
    page.click("#next")
    page.fill("#frame", "2")
    page.select_option("#span", "some")
    page.fill("#last", "4")
    tab.drag((20, 20), (26, 20))
    tab.press(".")
    tab.press(".")
    expect(page.locator("#frame-text")).to_have_text("Frame 5 of 6")
    tab.wait_until("mask", (23, 20), "!a")
    tab.saved_mask(None)
    assert np.flatnonzero(clips.luma("in/c.mask.mkv").any(axis=(1, 2))).tolist() == [2, 3]
