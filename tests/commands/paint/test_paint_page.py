"""The page of `trbu paint`, in real browsers."""

import os
import shlex
from pathlib import Path

import clips
import numpy as np
import pytest
from browsers import spotted
from pictures import pillow, save
from playwright.sync_api import expect


def touch(tab, *moments):
    browser = tab.page.context.new_cdp_session(tab.page)
    for kind, points in zip(("touchStart", "touchMove", "touchEnd"), (*moments, ()), strict=True):
        fingers = [dict(zip("xy", tab.at(*at), strict=True), id=n) for n, at in enumerate(points)]
        browser.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})


def find_hot_pixels(paint, visit):
    picture = np.full((96, 128, 3), 90, np.uint8) + np.arange(128, dtype=np.uint8)[:, None] // 8
    picture[[20, 60], [20, 90]] = 255
    save("a.png", picture)
    tab = visit(paint("a.png"))
    tab.press("f")
    for kind in ("cracks", "pixels"):
        tab.click(f"#kinds [value={kind}]")
    tab.click("#search")
    tab.says("Pixels: 2 found")
    return tab.settle()


def test_a_stroke_is_filled_in_place_and_can_be_undone(paint, visit_with_each):
    spotted()
    tab, spot = visit_with_each(paint("a.png")), (40, 30)
    tab.shows("result", spot, "g > 250")
    assert not tab.asks_before_leaving()
    for key in "]]]":
        tab.press(key)
    tab.drag((34, 30), (46, 30))
    tab.shows("result", spot, "a && g < 140")
    tab.shows("mask", spot, "a && r > 250")
    assert tab.asks_before_leaving()
    tab.press("Control+z")
    tab.shows("result", spot, "g > 250")
    tab.shows("mask", spot, "!a")
    tab.press("Control+Shift+z")
    tab.shows("result", spot, "a && g < 140")
    assert tab.saved_mask()[30, 40] and pillow("a.restored.png")[30, 40, 1] < 140
    assert not tab.asks_before_leaving()


def test_each_tool_marks_the_pixels_under_it_at_any_zoom(paint, visit_with_each):
    spotted()
    tab = visit_with_each(paint("a.png"))
    tab.click("#zoom-out")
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
    tab.shows("mask", (75, 42), "!a")
    expected = np.zeros((96, 128), bool)
    expected[10:16, 10:30] = True
    expected[10:21, 50:61] = np.tri(11, dtype=bool)[::-1]
    expected[:, 19:22] = expected[:, 54:57] = False
    assert np.array_equal(tab.saved_mask(), expected)
    tab.click("#clear")
    tab.shows("mask", (12, 12), "!a")


def test_the_original_can_be_compared_and_strokes_on_it_show(paint, visit):
    spotted()
    tab = visit(paint("a.png"))
    tab.page.keyboard.down("o")
    tab.shows("original", (40, 30), "g > 250")
    tab.page.keyboard.up("o")
    expect(tab.page.locator("#original")).to_be_hidden()
    tab.press("m")
    expect(tab.page.locator("#mask")).to_be_hidden()
    tab.press("c")
    tab.page.locator("#divider").drag_to(tab.page.locator("#fit"))
    assert int(tab.page.locator("#divider").get_attribute("aria-valuenow")) > 80
    tab.drag((10, 60), (30, 60))
    tab.shows("mask", (20, 60), "a")
    assert tab.run("document.elementFromPoint({}, {}).id".format(*tab.at(20, 60))) == "mask"


def test_touch_pen_and_keyboard_paint_and_two_fingers_zoom(paint, visit):
    spotted()
    tab = visit(paint("a.png"))
    touch(tab, [(10, 10)], [(30, 10)])
    browser = tab.page.context.new_cdp_session(tab.page)
    for kind, point in (("Pressed", (10, 80)), ("Moved", (30, 80)), ("Released", (30, 80))):
        event = {"type": f"mouse{kind}", "button": "left", "pointerType": "pen"}
        browser.send(
            "Input.dispatchMouseEvent", event | dict(zip("xy", tab.at(*point), strict=True))
        )
    tab.page.focus("#stage")
    for key in ("Shift+ArrowUp", "Enter", "Shift+ArrowRight", "Enter"):
        tab.press(key)
    scale = tab.run("editor.viewport.scale")
    touch(tab, [(50, 50), (70, 50)], [(40, 50), (80, 50)])
    assert tab.run("editor.viewport.scale") == pytest.approx(2 * scale, rel=0.05)
    assert tab.run("editor.history.actions.length") == 3
    holes = tab.saved_mask()
    assert holes[10, 10:31].all() and holes[80, 10:31].all() and not holes[20:40].any()


def test_a_pinch_unmarks_nothing(paint, visit):
    spotted()
    tab = visit(paint("a.png"))
    tab.drag((40, 50), (60, 50))
    tab.press("u")
    touch(tab, [(50, 50), (70, 50)], [(40, 50), (80, 50)])
    assert tab.saved_mask()[50, 50]


def test_a_lasso_may_run_past_its_start_and_a_stroke_far_out(paint, visit):
    spotted()
    tab, square = visit(paint("a.png")), [(10, 10), (40, 10), (40, 40), (10, 40)]
    tab.press("l")
    tab.drag(*square, *square[:3])
    tab.shows("mask", (35, 15), "a")
    far = "Array.from({length: 9000}, (_, n) => [n % 2 ? 1e6 : -1e6, n ? 1e6 : 1e5])"
    for shape in ("type: 'stroke', size: 9", "type: 'polygon'"):
        mark = f"{{effect: 'hole', frames: [0, 0], shape: {{{shape}, points: {far}}}}}"
        tab.run(f"editor.history.add({{marks: [{mark}]}})")
    mask = tab.saved_mask()
    assert mask[10:41, 10:41].all() and mask.sum() == 31**2


def test_what_was_unmarked_stays_so_and_the_sensitivity_corrects_after_a_reload(paint, visit):
    tab = find_hot_pixels(paint, visit)
    tab.press("u")
    tab.drag((21, 20))
    tab.shows("result", (20, 20), "r > 250")
    tab.reload()
    tab.press("f")
    with tab.page.expect_response("**/find") as search:
        tab.page.fill("#sensitivity", "0.3")
    assert search.value.request.post_data_json["query"]["sensitivity"] == 2
    expect(tab.settle().page.locator("#findings li")).to_have_count(1)
    assert np.argwhere(tab.saved_mask()).tolist() == [[60, 90]]


def test_a_finding_is_rejected_and_accepted_in_the_list(paint, visit_with_each):
    tab = find_hot_pixels(paint, visit_with_each)
    tab.says("Pixels (2)", "#findings")
    tab.click("#findings input")
    tab.shows("mask", (20, 20), "!a")
    tab.click("#search")
    tab.until("editor.history.actions.length == 3")
    assert not tab.settle().run("$('#findings input').checked")
    tab.click("#findings input")
    assert tab.saved_mask().sum() == 2


def test_find_opens_at_its_choices_on_a_narrow_screen(paint, visit):
    spotted()
    tab = visit(paint("a.png"))
    tab.page.set_viewport_size({"width": 420, "height": 700})
    tab.press("f")
    for selector in ("#kinds input >> nth=0", "#search", "#save"):
        expect(tab.page.locator(selector)).to_be_in_viewport(ratio=1)


def test_an_object_is_followed_corrected_played_and_saved(paint, visit_with_each, trbu):
    frames, truth = clips.passing_object()
    clips.make("a.mkv", frames)
    tab = visit_with_each(paint("a.mkv"))
    tab.press("r")
    tab.drag((14, 23), (46, 73))
    tab.click("#follow")
    tab.says("Followed from frame 1 to 12")
    assert tab.settle().run("$('#marked span').title") == "Frames 1 to 12"
    for _ in range(8):
        tab.press(".")
    tab.shows("mask", (70, 48), "a")
    tab.shows("mask", (30, 48), "!a")
    tab.drag((130, 10), (134, 14))
    tab.click("#play")
    tab.until("$('#video').currentTime > 0 && $('#video').videoWidth == 160")
    tab.press("Escape")
    tab.saved_mask(None)
    masks = clips.luma("a.mask.mkv", (96, 160)) > 0
    assert masks[truth].mean() > 0.98 and masks.sum() < 2.5 * truth.sum()
    assert np.flatnonzero(masks[:, 12, 132]).tolist() == [8]
    written = Path("a.restored.mkv").read_bytes()
    assert trbu(*shlex.split(tab.run("$('#command').textContent"))[1:]).code == 0
    assert Path("a.restored.mkv").read_bytes() == written


def test_a_box_snaps_to_the_object_of_a_photograph(paint, visit):
    frames, truth = clips.passing_object(1)
    save("a.png", frames[0])
    tab = visit(paint("a.png"))
    tab.press("r")
    tab.drag((10, 18), (50, 78))
    tab.click("text=Snap")
    tab.shows("mask", (11, 19), "!a")
    mask = tab.settle().saved_mask()
    assert mask[truth[0]].mean() > 0.98 and mask.sum() < 1.7 * truth.sum()


def test_the_written_file_is_shown_after_save(paint, visit, monkeypatch):
    spotted()
    monkeypatch.setattr(
        "trbu_cli.commands.paint.live_fill.fill_samples", lambda samples, *_: samples.data.fill(255)
    )
    tab = visit(paint("a.png"))
    tab.drag((10, 60), (30, 60))
    tab.shows("result", (20, 60), "r == 255")
    tab.saved_mask()
    is_written = f"r == {pillow('a.restored.png')[60, 20, 0]}"
    tab.shows("result", (20, 60), is_written)


def test_the_page_works_where_the_system_calls_scripts_text(paint, visit):
    import mimetypes

    mimetypes.add_type("text/plain", ".js")
    spotted()
    assert visit(paint("a.png")).run("editor.frames") == 1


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
    tab.shows("mask", (23, 20), "!a")
    tab.saved_mask(None)
    assert np.flatnonzero(clips.luma("in/c.mask.mkv").any(axis=(1, 2))).tolist() == [2, 3]
