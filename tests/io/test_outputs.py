"""The owner of outputs, on plain files."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pdal_treex import TreexError
from pdal_treex.io.outputs import Outputs, output_folder
from pdal_treex.io.outputs.ledger import LEDGER

NAMES = ("a.csv", "b.tif", "c.html")


def write(path, text):
    with Outputs("segment", []) as outputs:
        outputs.new(path).write_text(text)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != LEDGER}


@given(
    st.lists(
        st.one_of(
            st.tuples(st.just("job"), st.sets(st.sampled_from(NAMES), min_size=1)),
            st.tuples(st.sampled_from(["save", "delete"]), st.sampled_from(NAMES)),
        ),
        min_size=4,
        max_size=14,
    )
)
def test_whatever_the_user_and_the_jobs_do_in_turn_only_ours_is_replaced(tmp_path_factory, actions):
    folder = tmp_path_factory.mktemp("turns")
    ours, users = {}, {}
    for turn, (action, names) in enumerate(actions):
        if action == "job":
            try:
                with output_folder(folder, "inventory", []) as outputs:
                    for name in names:
                        outputs.new(folder / name).write_text(f"job {turn}")
            except TreexError:
                assert names & users.keys()
            else:
                assert not names & users.keys()
                ours = dict.fromkeys(names, f"job {turn}")
        else:
            ours.pop(names, None)
            users.pop(names, None)
            (folder / names).unlink(missing_ok=True)
            if action == "save":
                users[names] = f"user {turn}"
                (folder / names).write_text(users[names])
        assert contents(folder) == ours | users


def test_an_edit_while_the_job_runs_is_kept(tmp_path):
    write(tmp_path / "a.csv", "first")
    outputs = Outputs("segment", [])
    outputs.new(tmp_path / "a.csv").write_text("second")
    (tmp_path / "a.csv").write_text("mine!")
    with pytest.raises(TreexError, match="has been changed"), outputs:
        pass
    assert contents(tmp_path) == {"a.csv": "mine!"}


def test_jobs_that_write_side_by_side_into_one_folder_are_all_listed(tmp_path):
    paths = [tmp_path / f"{number}.csv" for number in range(40)]
    with ThreadPoolExecutor(8) as pool:
        for text in ("first", "second"):
            list(pool.map(write, paths, [text] * len(paths)))
    assert set(contents(tmp_path).values()) == {"second"}


def test_an_empty_file_is_nobodys_work(tmp_path):
    (tmp_path / "a.csv").touch()
    write(tmp_path / "a.csv", "ours")
    assert contents(tmp_path) == {"a.csv": "ours"}


def test_a_list_has_no_say_outside_its_folder(tmp_path):
    write(tmp_path / "a.csv", "kept")
    entry = json.loads((tmp_path / LEDGER).read_text()) | {"file": "../a.csv", "job": "inventory"}
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / LEDGER).write_text(json.dumps(entry) + '\n{"cut": ')
    with output_folder(tmp_path / "out", "inventory", []):
        pass
    assert (tmp_path / "a.csv").read_text() == "kept"


def test_a_later_releases_list_is_refused(tmp_path):
    (tmp_path / LEDGER).write_text('{"format_version": 2}\n')
    with pytest.raises(TreexError, match="Upgrade pdal_treex"):
        write(tmp_path / "a.csv", "ours")
