from lumiprep.io.records import RunRecord, StepRecord
from lumiprep.settings.group import GroupSettings
from lumiprep.stats.group.exclusion import exclusions


def record(stem, source="", sources=(), **metrics):
    labels = {"version": "0", "folder": "sub-01", "pipeline": "nirs", "entities": {"sub": "01"}}
    return RunRecord(stem=stem, source=source, sources=sources, steps=[StepRecord(name="a", metrics=metrics)], **labels)


def test_a_joint_analysis_is_left_out_with_its_run():
    runs = [record("poor", "a", n_good=9), record("enough", "b", n_good=10), record("other", "c")]
    joint = [record("with_poor", sources=["a", "c"]), record("without", sources=["b", "c"])]
    found = {path.stem: why for path, why in exclusions(runs + joint, GroupSettings(at_least={"n_good": 10})).items()}
    assert list(found) == ["poor", "with_poor"]
    assert "made from poor" in found["with_poor"]
