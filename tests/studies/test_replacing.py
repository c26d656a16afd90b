"""A study that replaces another removes that one's files, and never the user's."""

import json
import os

import pytest

from gridparley import study
from gridparley.inputs.document import Document, read_document
from gridparley.sims.report.page import Page
from gridparley.studies.replaced import replaced_files


def replace_and_list(folder):
    study("risk", {"moving_target_costs": [1, 5]}, out=folder, overwrite=True)
    return {path.name for path in folder.iterdir()} - {"summary.json", "report.html", "curve.csv"}


@pytest.mark.parametrize("earlier_release", [False, True])
@pytest.mark.parametrize("edited", [set(), {"scenario.yaml"}])
def test_only_the_old_results_own_files_go(tmp_path, earlier_release, edited):
    summary = study("queue", out=tmp_path).summary
    assert set(summary.pop("files_sha256")) == {"waits.csv", "scenario.yaml"}
    if earlier_release:
        (tmp_path / "summary.json").write_text(json.dumps(summary))
    later = (tmp_path / "summary.json").stat().st_mtime + 5
    for name in {"mine.csv", *edited}:
        (tmp_path / name).write_text("mine")
        os.utime(tmp_path / name, (later, later))
    assert replace_and_list(tmp_path) == {"mine.csv", *edited}


def test_nothing_goes_until_the_new_result_is_whole(tmp_path, monkeypatch):
    study("queue", out=tmp_path)
    monkeypatch.setattr(Page, "write", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        replace_and_list(tmp_path)
    assert (tmp_path / "waits.csv").exists() and (tmp_path / "scenario.yaml").exists()


def test_the_new_studys_input_stays(tmp_path):

    study("queue", out=tmp_path)
    assert len(replaced_files(tmp_path, Document({}))) == 2
    assert not replaced_files(tmp_path, read_document(tmp_path / "scenario.yaml"))
    assert not replaced_files(tmp_path, Document({"scenario": str(tmp_path / "scenario.yaml")}))
