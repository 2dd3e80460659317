"""What each kind of test computes from its design."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from lumiprep.arrays import FloatArray
from lumiprep.errors import InputError, listing
from lumiprep.settings.group import CORRELATIONS, GroupTest
from lumiprep.stats.group import means, models, ranks
from lumiprep.stats.group.design import Design, subject_names
from lumiprep.stats.group.means import Columns, in_chunks

NAMES = {
    "describe": ("descriptive", None),
    "one-sample-t": ("one-sample t", "Cohen's d"),
    "paired-t": ("paired t", "Cohen's dz"),
    "two-sample-t": ("two-sample t", "Cohen's d"),
    "welch-t": ("Welch t", "Cohen's d"),
    "wilcoxon": ("Wilcoxon", "rank-biserial r"),
    "rank-sum": ("rank-sum", "rank-biserial r"),
    "friedman": ("Friedman", "Kendall's W"),
    "anova": ("ANOVA", "partial eta squared"),
    "mixed-effects": ("mixed effects", "partial eta squared"),
    "fixed-effects": ("fixed effects", None),
    "pearson": ("Pearson", "r"),
    "spearman": ("Spearman", "rho"),
    "shapiro": ("Shapiro-Wilk", None),
}
"""Each test's name in the table, and that of its effect size."""


@dataclass(frozen=True)
class Term:
    """One effect or comparison, in every cell."""

    name: str | None
    test: str
    columns: Columns
    used: Any
    """(subject, cell): who took part."""
    levels: Sequence[int] = (0,)
    """Its places on the design's level axis."""
    samples: Sequence[FloatArray] = ()
    """What a cluster test permutes."""
    follows: str = ""
    """For a follow-up that is adjusted together with others, their factor."""
    tukey: bool = False


def compute_terms(design: Design, test: GroupTest, partners: dict[str, FloatArray]) -> Iterator[Term]:
    """``partners`` are the covariates or the other measures, as (subject, pooled, cell) or broadcastable to it."""
    if test.test in CORRELATIONS:
        x = design.values[:, :, 0]
        for name, partner in partners.items():
            y = np.broadcast_to(partner, x.shape)
            columns = in_chunks(means.correlation, _flat(x), _flat(y), ranked=test.test == "spearman")
            yield Term(name, test.test, columns, np.isfinite(x + y).any(axis=1))
    elif test.test in ("anova", "friedman", "mixed-effects"):
        yield from _mixed(design, partners) if test.test == "mixed-effects" else _omnibus(design, test)
        if test.follow_up != "none":
            yield from _follow_ups(design, test)
    elif test.compare:
        _check_pairing(design, test)
        (names,) = design.factors.values()
        for a, b in _pairs(len(names), test.reference is not None):
            yield _compare(design, test, test.test, f"{names[a]} - {names[b]}", a, b)
    else:
        yield _single(design, test)


def _flat(values: FloatArray) -> FloatArray:
    """Make one axis of subjects and pooled levels."""
    return values.reshape(-1, *values.shape[2:])


def _pairs(count: int, with_last: bool) -> list[tuple[int, int]]:
    return [(a, b) for a, b in combinations(range(count), 2) if b == count - 1 or not with_last]


def _single(design: Design, test: GroupTest) -> Term:
    x, *errors = (_flat(layer[:, :, 0]) for layer in design.layers)
    if test.test == "fixed-effects":
        columns = in_chunks(means.fixed_effects, x, *errors, against=test.against)
    elif test.test == "wilcoxon":
        columns = in_chunks(ranks.wilcoxon, x, against=test.against, exact=test.exact)
    elif test.test == "one-sample-t":
        columns = in_chunks(means.one_sample_t, x, against=test.against)
    else:
        columns = in_chunks(ranks.shapiro if test.test == "shapiro" else means.describe, x)
    known = np.isfinite(x + errors[0] if test.test == "fixed-effects" else x)
    used = known.reshape(*design.values.shape[:2], -1).any(axis=1)
    return Term(None, test.test, columns, used, samples=[x - test.against if test.against else x])


def _compare(design: Design, test: GroupTest, kind: str, name: str, a: int, b: int, others: Sequence[int] = ()) -> Term:
    first, second, *rest = (_flat(design.values[:, :, level]) for level in (a, b, *others))
    if kind in ("paired-t", "wilcoxon"):
        samples: list[FloatArray] = [first - second]
        if kind == "wilcoxon":
            # Tables hold nine digits. Rounding lets differences tie that are equal but for the subtraction.
            fraction, exponent = np.frexp(samples[0])
            columns = in_chunks(ranks.wilcoxon, np.ldexp(fraction.round(11), exponent), exact=test.exact)
        else:
            columns = in_chunks(means.one_sample_t, *samples)
    else:
        samples = [first, second]
        if kind == "rank-sum":
            columns = in_chunks(ranks.rank_sum, *samples, exact=test.exact)
        else:
            columns = in_chunks(means.two_sample_t, *samples, *rest, welch=kind == "welch-t")
    used = np.logical_or.reduce([np.isfinite(x) for x in samples]).reshape(*design.values.shape[:2], -1).any(axis=1)
    return Term(name, kind, columns, used, (a, b), samples)


def _check_pairing(design: Design, test: GroupTest) -> None:
    (factor,) = test.compare
    independent = test.test in ("two-sample-t", "welch-t", "rank-sum")
    if independent and not design.is_between(factor):
        both = np.compress(design.attended.any(axis=-1).sum(axis=1) > 1, design.subjects)
        raise InputError(
            None,
            f"{test.test} needs independent groups, but {subject_names(list(both))} have several levels of {factor}",
            "Use paired-t, wilcoxon or mixed-effects.",
        )
    if not independent and design.is_between(factor):
        raise InputError(
            None,
            f"{test.test} needs subjects with several levels of {factor} ({listing(design.factors[factor])}), "
            "but each has only one",
            "Use welch-t, two-sample-t, rank-sum or anova.",
        )


def _effect_names(design: Design) -> list[str]:
    names = list(design.factors)
    return [":".join(names[axis] for axis in effect) for effect in models.effects(len(names))]


def _omnibus(design: Design, test: GroupTest) -> Iterator[Term]:
    _, pooled, levels, _ = design.values.shape
    between = [design.is_between(factor) for factor in design.factors]
    order = np.argsort(np.logical_not(between), kind="stable")
    places = np.arange(levels).reshape(design.shape).transpose(order)
    places = places.reshape(int(np.prod(np.compress(between, design.shape))), -1)
    group = design.attended[:, places].sum(axis=(2, 3)).argmax(axis=1)
    y = np.take_along_axis(design.values, places[group][:, None, :, None], axis=2) if any(between) else design.values
    used = np.isfinite(y.sum(axis=2)).any(axis=1)
    if test.test == "friedman":
        _check_pairing(design, test)
        yield Term(test.compare[0], test.test, in_chunks(ranks.friedman, _flat(y)), used, range(levels))
        return
    options = {"shape": design.shape, "between": between, "sphericity": test.assume_sphericity}
    columns = in_chunks(models.anova, _flat(y), group=np.repeat(group, pooled), **options)
    for index, name in enumerate(_effect_names(design)):
        yield Term(name, test.test, {key: rows[index] for key, rows in columns.items()}, used, range(levels))


def _mixed(design: Design, covariates: dict[str, FloatArray]) -> Iterator[Term]:
    subjects, pooled, levels, cells = design.values.shape
    y = design.values.reshape(subjects, -1, cells)
    terms = [np.tile(x, (subjects, pooled, 1)) for x in (np.ones((levels, 1)), *models.factorial_columns(design.shape))]
    for values in covariates.values():
        y = np.where(np.isfinite(values), y, np.nan)
        terms.append(np.broadcast_to(np.nan_to_num(values - np.nanmean(values)), (subjects, pooled * levels, 1)))
    columns = in_chunks(models.mixed_model, y, terms=terms)
    names = ["intercept", *_effect_names(design), *covariates]
    for index, name in enumerate(names):
        if len(pair := design.factors.get(name, [])) == 2:
            name = f"{name}: {pair[0]} - {pair[1]}"
        own = {key: rows[index] for key, rows in columns.items()}
        yield Term(name, "mixed-effects", own, np.isfinite(y).any(axis=1), range(levels))


def _follow_ups(design: Design, test: GroupTest) -> Iterator[Term]:
    """Compare the levels of each factor in pairs, at each combination of the other factors."""
    if design.shape == (2,):
        return
    places, tukey = np.arange(design.values.shape[2]).reshape(design.shape), test.follow_up == "tukey"
    for axis, (factor, names) in enumerate(design.factors.items()):
        within = "wilcoxon" if test.test == "friedman" else "paired-t"
        kind = ("two-sample-t" if tukey else "welch-t") if design.is_between(factor) else within
        others = [levels for name, levels in design.factors.items() if name != factor]
        lines = np.moveaxis(places, axis, -1)
        for index in np.ndindex(lines.shape[:-1]):
            at = ", ".join(levels[level] for levels, level in zip(others, index, strict=True))
            line = lines[index].tolist()
            for a, b in _pairs(len(names), axis == 0 and test.reference is not None):
                rest = [place for place in line if tukey and place not in (line[a], line[b])]
                name = f"{names[a]} - {names[b]}" + (f" | {at}" if at else "")
                term = _compare(design, test, kind, name, line[a], line[b], rest)
                if tukey:
                    term.columns["p"] = means.tukey_p(term.columns["statistic"], term.columns["dof"], len(names))
                yield replace(term, tukey=tukey, follows="" if tukey else factor, samples=())
