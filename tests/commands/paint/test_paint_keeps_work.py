"""No marks and no files are lost in `trbu paint`, and the page says truly what is saved."""

import shutil
from pathlib import Path

import clips
import numpy as np
import pytest
from browsers import spotted
from pictures import pillow, save

from trbu_cli.core.errors import OutputError
from trbu_cli.io.video.read_back import Expected


def contents():
    return {path: path.read_bytes() for path in Path().glob("[!.]*") if path.is_file()}


@pytest.fixture
def tab(paint, visit):
    spotted()
    tab = visit(paint("a.png"))
    tab.drag((10, 10), (30, 10))
    return tab.settle()


def test_quick_changes_of_file_keep_each_files_marks_and_list_the_unsaved(paint, visit):
    Path("in").mkdir()
    for name in "abcd":
        spotted(f"in/{name}.png")
    painter = paint("in")
    tab = visit(painter)
    for row in (10, 20):
        tab.click("#next")
        tab.settle().press("r")
        tab.drag((10, row), (110, 80))
    tab.run("[$('#next').click(), $('#previous').click(), $('#previous').click()]")
    tab.says("2 of 4", "#details")
    assert tab.settle().saved_mask("in/b.mask.png")[10, 10]
    painter.stop()
    names = visit(paint("in")).run("[...$('#files').options].map((it) => it.text)")
    assert names == ["a.png", "b.png · saved", "c.png · not saved", "d.png"]


@pytest.mark.parametrize("options", [(), ("--port", 0)])
def test_no_stroke_is_lost_by_reloading_or_with_the_server(paint, visit_with_each, options):
    spotted(), spotted("b.png")
    painter = paint("a.png", *options)
    tab = visit_with_each(painter)
    tab.drag((10, 10), (30, 10))
    tab.reload()
    tab.says("earlier marks are back")
    painter.stop()
    tab.drag((10, 60), (30, 60))
    tab.says("does not answer", "#offline")
    tab.shows("mask", (20, 60), "a")
    paint("b.png", *options)
    assert visit_with_each(paint("a.png", *options)).saved_mask()[[10, 60], 20].all()


def test_only_the_newest_tab_works(paint, visit):
    spotted()
    painter = paint("a.png")
    older, _ = visit(painter), visit(painter)
    older.says("another tab", "#replaced")


def test_without_the_server_marks_land_on_the_frame_that_is_shown(paint, visit):
    clips.make("a.mkv")
    painter = paint("a.mkv")
    tab = visit(painter)
    tab.page.select_option("#span", "one")
    painter.stop()
    tab.page.fill("#frame", "4")
    tab.says("does not answer", "#offline")
    tab.drag((10, 10), (30, 10))
    assert tab.run("editor.history.actions[0].marks[0].frames") == [0, 0]
    tab.says("Frame 1 of", "#frame-text")


def test_ctrl_c_ends_a_fill_and_the_page_shows_no_error(paint, visit, stall):
    spotted()
    painter = paint("a.png")
    tab, begun = visit(painter), stall()
    with tab.page.expect_request("**/fill"):
        tab.drag((10, 10), (30, 10))
    begun.wait()
    painter.stop()
    tab.says("does not answer", "#offline")
    assert painter.code == 0 and not tab.run("$('#message.problem')")


def test_undo_with_the_button_down_loses_no_stroke(tab):
    tab.drag((10, 60), (30, 60), releases=False)
    tab.press("Control+z")
    tab.page.mouse.up()
    tab.press("Control+y")
    assert tab.saved_mask()[[10, 60], 20].all()


def test_save_without_marks_writes_nothing(tab):
    tab.saved_mask()
    before = contents()
    tab.click("#clear")
    tab.press("Control+s")
    tab.says("Nothing is marked")
    assert contents() == before


def test_what_was_edited_elsewhere_is_not_replaced_unasked(tab):
    tab.saved_mask()
    save("a.mask.png", np.eye(96, 128, dtype=bool))
    spotted("a.restored.png")
    before = contents()
    tab.press("Control+s")
    tab.click("text=Keep it")
    assert tab.settle() and contents() == before
    tab.press("Control+s")
    tab.click("#confirm")
    tab.says("a.2.mask.png", "#saved")
    assert np.array_equal(pillow("a.mask.png") > 0, np.eye(96, 128))


def test_a_save_that_fails_keeps_the_earlier_result_and_mask(tab, replace_solver):
    tab.saved_mask()
    before = contents()
    tab.drag((10, 60), (30, 60))

    def fail(*_, **__):
        raise OutputError("the disk is full")

    replace_solver(fail)
    tab.press("Control+s")
    tab.says("disk is full")
    assert tab.settle() and contents() == before and not [*Path().glob(".trbu*")]


def test_cancel_holds_until_a_clip_is_in_place(paint, visit, monkeypatch):
    clips.make("a.mkv")
    painter = paint("a.mkv")
    tab = visit(painter)
    tab.drag((10, 10), (30, 10))
    before = contents()
    monkeypatch.setattr(Expected, "is_met_by", lambda *_: painter.call("cancel") or True)
    tab.press("Control+s")
    tab.says("Cancelled")
    assert contents() == before


def test_a_deleted_result_is_not_saved(tab):
    tab.saved_mask()
    assert tab.run("$('#details').innerText").endswith("· saved")
    Path("a.restored.png").unlink()
    tab.run("dispatchEvent(new Event('focus'))")
    tab.says("not saved", "#details")


def test_marks_belong_to_the_picture_and_not_to_its_name_or_tags(paint, visit):
    def marks():
        painter = paint("a.png")
        tab = visit(painter)
        count = tab.run("editor.history.actions.length")
        tab.drag((10, 10), (30, 10))
        tab.settle()
        painter.stop()
        return count

    spotted()
    first = pillow("a.png")
    assert marks() == 0
    save("a.png", first[::-1])
    assert marks() == 0
    save("a.png", first, compress_level=1)
    assert marks() == 1


def test_subfolders_and_equal_stems_are_saved_and_opened_again_from_there(paint, visit):
    Path("in/sub").mkdir(parents=True)
    spotted("in/sub/a.jpg"), spotted("in/sub/a.png")
    painter = paint("in", "-r", "--out-dir", "out")
    tab = visit(painter)
    for row, name in ((10, "a.jpg"), (60, "a.png")):
        tab.page.select_option("#files", label=str(Path("sub", name)))
        tab.settle().drag((10, row), (30, row))
        tab.saved_mask(f"out/sub/{name}.mask.png")
    assert sorted(path.name for path in Path("out/sub").glob("a.???.png")) == [
        "a.jpg.png",
        "a.png.png",
    ]
    tab.drag((10, 80), (30, 80))
    tab.settle()
    painter.stop()
    again = paint("in", "-r", "--mask", "out", "--out-dir", "out")
    again.open(1)
    assert again.holes()[[60, 80], 20].all()
    again.stop()
    shutil.rmtree(".state")
    spotted("in/b.png")
    tab = visit(paint("in", "-r", "--mask", "out", "--out-dir", "out"))
    tab.says("no saved mask of b.png")
    tab.click("#next")
    tab.settle().shows("mask", (20, 10), "a")
