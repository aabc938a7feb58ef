import json

from ecgsynth.storage.finished import Work


def test_work_is_finished_only_when_it_says_so_with_the_same_settings_and_its_files(tmp_path):
    work, made = Work(tmp_path / "work.json", {"steps": (1, 2)}), tmp_path / "made"
    assert not work.is_finished()
    work.begin()
    assert not work.is_finished()
    made.touch()
    work.finish([made.name])
    assert work.is_finished()
    assert Work(work.record, {"steps": [1, 2], "new_option": 0}).is_finished()
    other = Work(work.record, {"steps": [1]})
    assert (other.is_finished(), other.difference()) == (False, "steps was [1, 2] and is now [1]")
    made.unlink()
    assert not work.is_finished()


def test_a_result_that_the_second_release_stored_is_kept_until_its_settings_change(tmp_path):
    (record := tmp_path / "rows.json").write_text(json.dumps({"format_version": 1, "inputs": "cpu", "result": 1}))
    assert Work(record, "cpu").result(lambda: 2) == 1
    assert [Work(record, "gpu").result(lambda: 3), Work(record, "gpu").result(lambda: 4)] == [3, 3]
