import json

from PIL import Image
from support.car_formats import PLAIN_ROW, plain, put


def test_a_clean_data_set(det3d, tmp_path):
    plain(tmp_path)
    status, out, _ = det3d("check", tmp_path)
    assert status == 0
    assert ["car", "1", "4.50", "1.80", "1.50", "-1.65", "10.20"] in map(str.split, out.split("\n"))
    assert "No faults found." in out


def test_an_error_gives_its_line_and_status_1(det3d, tmp_path):
    plain(tmp_path)
    put(tmp_path / "labels/000000.txt", f"{PLAIN_ROW}\n{PLAIN_ROW.replace('4.5', '0')}")
    status, out, _ = det3d("check", tmp_path)
    assert status == 1
    assert "000000.txt:2: this car has size 0 x 1.8 x 1.5" in out
    report = json.loads(det3d("check", tmp_path, "--json").out)
    assert [(fault["kind"], fault["line"]) for fault in report["faults"]] == [("size", 2)]
    assert report["classes"]["car"]["size"] == [4.5, 1.8, 1.5]


def test_a_range_with_negative_bounds(det3d, tmp_path):
    plain(tmp_path)
    status, out, _ = det3d("check", tmp_path, "--range", -5, -5, -3, 5, 5, 1)
    assert status == 1
    assert "out of range" in out


def test_class_names_stay_text_and_plots_are_not_overwritten(det3d, tmp_path):
    plain(tmp_path)
    put(tmp_path / "labels/000000.txt", PLAIN_ROW.replace("Car", r"[/b]$\x$"))
    assert r"[/b]$\x$" in det3d("check", tmp_path, "--out", tmp_path / "plots").out
    with Image.open(tmp_path / "plots/labels.png") as image:
        assert image.size == (1500, 900)
    assert "--overwrite" in det3d("check", tmp_path, "--out", tmp_path / "plots").err
