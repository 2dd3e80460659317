from bidsapp.discovery import Selection, find_recordings

FILES = {
    "task-a_nirs.json": '{"TaskName": "a", "Manufacturer": "top"}',
    "task-a_events.tsv": "",
    "task-b_events.tsv": "",
    "participants.tsv": "participant_id\tage\nsub-1\t31\nsub-10\tn/a\n",
    "sub-1/ses-x/nirs/sub-1_ses-x_optodes.tsv": "",
    "sub-1/ses-x/nirs/sub-1_ses-x_task-a_run-01_nirs.snirf": "",
    "sub-1/ses-x/nirs/sub-1_ses-x_task-a_run-01_nirs.json": '{"Manufacturer": "own"}',
    "sub-1/ses-x/nirs/sub-1_ses-x_task-a_run-02_nirs.snirf": "",
    "sub-1/ses-x/nirs/sub-1_ses-x_task-a_run-02_events.tsv": "",
    "sub-1/ses-y/nirs/sub-1_ses-y_task-a_nirs.snirf": "",
    "sub-10/ses-x/nirs/sub-10_ses-x_task-a_nirs.snirf": "",
    "derivatives/other/sub-1/ses-x/nirs/sub-1_ses-x_task-a_nirs.snirf": "",
}


def test_sidecars_are_inherited_and_the_nearest_wins(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    first, second = find_recordings(tmp_path, Selection(subjects=["1"], sessions=["x"]), {"nirs": [".snirf"]})
    assert (first.stem, first.participant["age"]) == ("sub-1_ses-x_task-a_run-01", "31")
    assert first.metadata() == {"TaskName": "a", "Manufacturer": "own"}
    assert second.metadata()["Manufacturer"] == "top"
    assert first.sidecar("events.tsv") == tmp_path / "task-a_events.tsv"
    assert second.sidecar("events.tsv").name == "sub-1_ses-x_task-a_run-02_events.tsv"
    assert first.sidecar("optodes.tsv").name == "sub-1_ses-x_optodes.tsv"
    assert len(find_recordings(tmp_path, Selection(), {"nirs": [".snirf"]})) == 4
