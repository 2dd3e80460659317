"""HD-DOT: a 13 mm grid over each motor cortex. Tapping activates the left one; at rest the two go together."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from lumiprep.events import no_events
from lumiprep.light.head import transform
from lumiprep.light.registration import register
from lumiprep.light.template import template_head
from lumiprep.simulate.dataset import Dataset
from lumiprep.simulate.physiology import block_design, response, slow_noise
from lumiprep.simulate.tomography import RESPONSE_UM, Scene, grid_probe

RATE_HZ = 5.0
DEPTH_MM = 18.0
REST_STRENGTH = 0.5
"""SD of the resting network, as a share of a task's response."""


def simulate(
    dataset: Dataset, subjects: int = 4, tasks: Sequence[str] = ("hdtapping", "rest"), small: bool = False
) -> None:
    """Add each subject's runs. ``small`` is one patch of 5 × 5 optodes, for a quick look at a task."""
    scene = patches(("C3",), 5) if small else patches(("C3", "C4"))
    for subject in dataset.subjects(subjects):
        strength = dataset.rng("dot", subject).uniform(0.8, 1.2)
        for task in tasks:
            active = ("C3", "C4") if task.startswith("rest") and not small else ("C3",)
            add_run(dataset, scene, subject, task, dict.fromkeys(active, strength), blocks=8 if small else 10)


@cache
def patches(centres: tuple[str, ...], size: int = 6) -> Scene:
    """Return square patches of ``size`` optodes a side on the template, around these 10-05 positions."""
    head = template_head()
    probe = grid_probe(head, centres, size, size)
    return Scene.by_diffusion(probe, register(probe, head))


def add_run(
    dataset: Dataset,
    scene: Scene,
    subject: str,
    task: str,
    active: dict[str, float],
    *,
    condition: str = "tapping",
    blocks: int = 10,
    session: str | None = None,
    run: int | None = None,
) -> None:
    """Add a run of about 32 s a block, in which the cortex under each of the ``active`` positions has that strength.

    If the task's name starts with ``rest``, it has no events and those places share one spontaneous signal.
    """
    rng, head = dataset.rng("dot", subject, task, session, run), scene.placement.head
    events = block_design(rng, [condition], blocks, duration_s=15.0, rest_s=(13.0, 21.0))
    times = np.arange(round((events["onset"].max() + 35) * RATE_HZ)) / RATE_HZ
    course, scalp = response(events, times), 0.4 * dataset.plan.effect * response(events, times - 1)
    if task.startswith("rest"):
        events, course, scalp = no_events(), REST_STRENGTH * slow_noise(rng, times.shape, RATE_HZ, 8), 0 * scalp
    centres = np.array([scene.below(head.position(name)[0], DEPTH_MM) for name in active])
    strengths = dataset.plan.effect * np.array(list(active.values()))
    loose = str(rng.choice(list(scene.probe.optodes)))
    simulated = scene.record(
        rng,
        times.size,
        RATE_HZ,
        events,
        [(centre, strength * course) for centre, strength in zip(centres, strengths, strict=True)],
        scalp_task=scalp,
        n_artifacts=2 * dataset.plan.motion,
        artifact_size=0.3,
        loose=[loose],
    )
    stem = dataset.stem(subject, "nirs", task, session, run)
    dataset.add_nirs(stem, simulated.recording)
    assert head.to_mni is not None
    truth = pd.DataFrame(transform(head.to_mni, centres).round(1), columns=list("xyz"))
    peaks = dict(zip(("HbO", "HbR"), np.outer(RESPONSE_UM, strengths), strict=True))
    dataset.add_truth("dot_sources", stem, truth.assign(position=list(active), **peaks))
    dataset.add_truth("loose_optodes", stem, pd.DataFrame({"optode": [loose]}))
    dataset.add_truth("motion", stem, simulated.motion)
