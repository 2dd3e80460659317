import json

import nibabel
import numpy as np
import pytest
from scipy import stats

from interfaces.dot_group import RunMap, group_maps
from interfaces.step import Skip, Step, Target
from lumiprep.dot.group import MapFiles
from lumiprep.dot.maps import write_volume
from lumiprep.dot.view import View
from lumiprep.errors import InputError
from lumiprep.io.records import StepRecord
from lumiprep.light.head import MNI, Grid
from lumiprep.settings.dot import MapComparison, ThresholdSettings

VIEW = View(Grid((2, 2, 2), np.array([-51.0, -21, 54]), 3.0), np.argwhere(np.ones((2, 2, 2))), MNI, np.eye(4))


def compare(folder, values, levels):
    """Compare seed maps of (subject, session, voxel). The last subject has no second session."""
    write_volume(folder / "mask.nii.gz", VIEW, np.ones(8, dtype=bool))
    runs = []
    for subject, session in list(np.ndindex(values.shape[:2]))[:-1]:
        files = MapFiles(folder / f"{subject}{session}.nii.gz", None, folder / "mask.nii.gz")
        write_volume(files.size, VIEW, values[subject, session])
        files.sidecar.write_text(json.dumps({"Name": "motor"}))
        runs.append(RunMap(str(subject), ["pre", "post"][session], "rest", "seed", "HbO", files))
    step = Step(Target("x", "group"), StepRecord(name="test"), folder, folder, 1, False)
    group_maps(step, runs, "random", 0.75, 0.0, ThresholdSettings(), MapComparison(compare="session", levels=levels))
    return step


def test_visits_are_compared_within_subjects(tmp_path, rng):
    values = rng.normal(0, 0.1, (7, 2, 8)) + rng.normal(0, 1, (7, 1, 1))
    step = compare(tmp_path, values, ("ses-post", "pre"))
    t = nibabel.load(next(tmp_path.glob("files/group/*seed-motor_stat-t_*.nii.gz"))).get_fdata().ravel()
    np.testing.assert_allclose(t, stats.ttest_rel(values[:-1, 1], values[:-1, 0]).statistic, atol=1e-3)
    assert step.record.warnings == ["Left out of this comparison, for lack of one of the two: sub-6."]


def test_copies_of_one_subject_get_no_t_map(tmp_path, rng):
    with pytest.raises(Skip):
        compare(tmp_path, np.tile(rng.normal(0, 1, (2, 8)), (7, 1, 1)), ("post", "pre"))
    assert not list(tmp_path.glob("files/group/*stat-t_*"))


def test_an_unknown_visit_is_refused(tmp_path, rng):
    with pytest.raises(InputError, match="values of 'session' are post, pre"):
        compare(tmp_path, rng.normal(0, 1, (3, 2, 8)), ("after", "pre"))
