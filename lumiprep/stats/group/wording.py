"""A test in words."""

from collections.abc import Sequence

from lumiprep.errors import listing
from lumiprep.stats.fdr import BENJAMINI_1995
from lumiprep.stats.group.clusters import MARIS_2007
from lumiprep.stats.group.engine import Outcome

GREENHOUSE_1959 = (
    "Greenhouse SW, Geisser S (1959). On methods in the analysis of profile data. Psychometrika 24, 95–112."
)
_PHRASES = {
    "describe": "described by the mean and its 95% confidence interval",
    "one-sample-t": "tested against {against} by two-sided one-sample t-tests",
    "paired-t": "compared between {factors} by two-sided paired t-tests",
    "two-sample-t": "compared between {factors} by two-sided two-sample t-tests",
    "welch-t": "compared between {factors} by two-sided Welch t-tests",
    "wilcoxon": "{verb} by two-sided Wilcoxon signed-rank tests ({exact})",
    "rank-sum": "compared between {factors} by two-sided Wilcoxon rank-sum tests ({exact})",
    "friedman": "compared between {factors} by Friedman tests",
    "anova": "compared between {factors} by {kind} ANOVA{sphericity}",
    "mixed-effects": "fitted by a linear mixed model (REML) with a random intercept for each subject and {fixed}",
    "fixed-effects": "tested against {against} by a fixed-effects model, which holds for these subjects only",
    "pearson": "correlated with {partners} (Pearson)",
    "spearman": "correlated with {partners} (Spearman)",
    "shapiro": "tested for normality by Shapiro–Wilk tests",
}


def describe_test(outcome: Outcome) -> tuple[str, list[str]]:
    """Return the sentences for the methods text, and their references."""
    test, design = outcome.test, outcome.design
    between = [design.is_between(factor) for factor in design.factors]
    repeated = max((size for size, apart in zip(design.shape, between, strict=True) if not apart), default=0)
    corrected = test.test == "anova" and not test.assume_sphericity and repeated > 2
    factors = " and ".join(f"levels of {name} ({listing(levels)})" for name, levels in design.factors.items())
    factors += f", each against {test.reference}," if test.reference and design.shape != (2,) else ""
    fixed = [" × ".join(design.factors)] * bool(design.factors) + list(test.covariates)
    phrase = _PHRASES[test.test].format(
        against=f"{test.against:g}" if test.against else "zero",
        factors=factors,
        verb=f"compared between {factors}" if factors else f"tested against {test.against:g}",
        exact="exact up to 50 observations without ties" if test.exact else "normal approximation",
        kind="between-subjects" if all(between) else "mixed" if any(between) else "repeated-measures",
        sphericity=" with the correction of Greenhouse and Geisser (1959)" if corrected else "",
        fixed=f"fixed effects of {listing(fixed)}" if fixed else "a fixed mean",
        partners=listing(outcome.partners),
    )
    chosen = [f"{name} {listing(levels, 6)}" for name, levels in test.where.items()]
    chosen += ["{:g} to {:g} s".format(*test.window_s)] if test.window_s else []
    steps = [f"averaged within subject over {_and(['runs', *design.averaged])}"]
    steps += [f"converted to decibels ({listing(test.decibels)})"] if test.decibels else []
    if test.subtract:
        steps.append("taken as {} {} less {}".format(test.subtract.factor, *test.subtract.levels))
    text = f"Values of the {test.analysis} analysis" + (f" ({'; '.join(chosen)})" if chosen else "")
    text += f" were {', '.join(steps)}, and {phrase}"
    text += f", for each {_and(test.by)}" if test.by else ""
    text += f", with the levels of {_and(test.pool)} as separate observations" if test.pool else ""
    text += f", without {listing(test.exclude, 30)}." if test.exclude else "."
    corrections, references = _corrections(outcome)
    return " ".join([text, *corrections]), references + [GREENHOUSE_1959] * corrected


def _and(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _corrections(outcome: Outcome) -> tuple[list[str], list[str]]:
    test, cells, clusters = outcome.test, outcome.design.cells, outcome.clusters
    used, sentences, references = set(outcome.table["correction"]), [], []
    spanned = [name for name in test.correct_over if name in cells and cells[name].nunique() > 1]
    spanned += [name for name in test.correct_over if name in test.compare and outcome.design.shape != (2,)]
    if "measure" in cells and "measure" not in spanned and cells["measure"].str.contains("@").any():
        spanned.append("each measure's parameter")
    if "cluster" in used:
        near = "".join(f"{kind} within {mm:g} mm as neighbours; " for kind, (mm, _) in clusters.neighbours.items())
        sentences.append(
            f"The family-wise error over {_and(spanned or ['location'])} was controlled by cluster permutation "
            f"(Maris and Oostenveld, 2007; {near}threshold p < {clusters.settings.cluster_alpha:g}; summed t; "
            f"{clusters.settings.permutations} draws, or all if there were fewer)."
        )
        references.append(MARIS_2007)
    if "fdr" in used and spanned and test.correction != "none":
        rest = "For locations without a position, the" if "cluster" in used else "The"
        sentences.append(
            f"{rest} false discovery rate was controlled over {_and(spanned)} (Benjamini and Hochberg, 1995)."
        )
        references.append(BENJAMINI_1995)
    if outcome.table["test"].nunique() > 1:
        kinds = listing(outcome.table["test"].unique()[1:])
        if test.follow_up == "tukey":
            sentences.append("Levels were then compared in pairs by Tukey's method.")
        else:
            sentences.append(
                f"Levels were then compared in pairs ({kinds}), controlling the false discovery rate over each "
                "factor's pairs (Benjamini and Hochberg, 1995)."
            )
            references.append(BENJAMINI_1995)
    return sentences, references
