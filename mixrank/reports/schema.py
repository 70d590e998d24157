"""Every stored key: its name, its type, its meaning, and the attribute that it maps to.

Only these declarations decide what is stored. When a record's field is renamed, its key keeps its
name and gains an `attribute`. `python tests/results/test_stored.py` copies them to the docs.
"""

from __future__ import annotations

from typing import get_args

from mixrank.checks.findings import Findings, Link, Rule
from mixrank.count.decision import Decision, SplitFinding
from mixrank.count.held_out.bound import HeldOut
from mixrank.count.svt.confidence import Guarantee
from mixrank.engine.families import FAMILIES
from mixrank.engine.layout import Item, Layout, Margin, Scale
from mixrank.engine.parts import Profile
from mixrank.engine.structures import STRUCTURES
from mixrank.formula.syntax import Node
from mixrank.inference.covariates import Curve, Regression
from mixrank.inference.enumeration import Evidence
from mixrank.inference.estimates import Estimate, JointTest
from mixrank.inference.fit import ClassFit, Imputed, Step
from mixrank.inference.grouping import Candidate, Chain, Grouping, Invariance, Move, Stratum
from mixrank.inference.one_step import DirectEffect, Joint
from mixrank.inference.outcomes import Difference, Outcome
from mixrank.inference.residuals import Residual
from mixrank.reports.classes.record import ClassRecord
from mixrank.reports.classes.stored_model import StoredModel, StoredPart
from mixrank.reports.comparison.record import ComparisonRecord, Series
from mixrank.reports.record import Checked, Checks, ColumnRecord, DesignRecord, FitRecord
from mixrank.reports.storage import (
    ANY,
    FLAG,
    INTEGER,
    NESTED,
    NUMBER,
    TEXT,
    Headline,
    Key,
    Object,
    Type,
    by_name,
    choice,
    converted,
    many,
    optional,
    pair,
    recursive,
)
from mixrank.sample.imputations import Imputations
from mixrank.sample.items.codebook import Codebook, Entry, Source
from mixrank.sample.weighting import Calibration, Replicates, Weighting

TEXTS, INTEGERS, NUMBERS = many(TEXT), many(INTEGER), many(NUMBER)
MAYBE_TEXT, MAYBE_INTEGER, MAYBE_NUMBER = optional(TEXT), optional(INTEGER), optional(NUMBER)
MATRIX = many(NUMBERS)

# What any result says of its data.

COLUMN = Object(
    "Column",
    ColumnRecord,
    Key("name", TEXT, "the column or transform"),
    Key("kind", TEXT, "binary, ordinal, nominal or continuous"),
    Key("levels", INTEGER, "how many distinct answers it has"),
    Key("missing", INTEGER, "rows that lack this answer, dropped or not"),
    Key("item", INTEGER, "its item, which the columns of a block share"),
    Key("labels", TEXTS, "the first 20 answers, if it is discrete"),
)
REPLICATES = Object(
    "Replicates",
    Replicates,
    Key("columns", TEXTS, "the replicate weights"),
    Key("method", TEXT, "how they were made"),
    Key("fay", MAYBE_NUMBER, "Fay's coefficient"),
    Key("scales", NUMBERS, "the multiplier of each, if they were given"),
    Key("centred", FLAG, "whether they are compared with their own mean"),
    Key("df", MAYBE_NUMBER, "the degrees of freedom that an R design gave"),
)
CALIBRATION = Object(
    "Calibration",
    Calibration,
    Key("terms", many(TEXTS), "products of columns, whose totals the weights match"),
    Key("categories", TEXTS, "the columns that were marked `C()`"),
    Key("projections", TEXTS, "further columns that an R design gave"),
)
WEIGHTING = Object(
    "Weighting",
    Weighting,
    Key("replicates", optional(REPLICATES), "if they give the variance"),
    Key("calibration", optional(CALIBRATION), "of the weights"),
    Key("fpc", TEXTS, "by stage, the column of the finite population"),
)
IMPUTATIONS = Object(
    "Imputations",
    Imputations,
    Key("column", TEXT, "that numbers them"),
    Key("labels", TEXTS, "its values in those that were used"),
)
DESIGN = Object(
    "Design",
    DesignRecord,
    Key("weights", MAYBE_TEXT, "the column of weights"),
    Key("strata", MAYBE_TEXT, "the column of strata"),
    Key("psu", MAYBE_TEXT, "the column of primary sampling units"),
    Key("n_strata", INTEGER, "the number of strata"),
    Key("n_psu", MAYBE_INTEGER, "the number of primary sampling units"),
    Key("effective_nobs", NUMBER, "the effective sample size"),
    Key("df", NUMBER, "the design's degrees of freedom"),
    Key("weighting", WEIGHTING, "what else enters the variance"),
)
SAMPLE_KEYS = (
    Key("nobs", INTEGER, "rows used, counted with their frequencies"),
    Key("freq", MAYBE_TEXT, "the column of frequencies"),
    Key("missing", choice("drop", "raise", "pairwise", "category"), "the rule for missing answers"),
    Key("dropped", by_name(INTEGER), "rows not used, by reason"),
    Key("columns", many(COLUMN), "the columns analysed"),
    Key("design", optional(DESIGN), "the survey design"),
    Key("notes", TEXTS, "notes and warnings"),
    Key("assumed", TEXTS, "what mixrank made of the data unasked, such as codes for no answer"),
    Key("unrelated_rows", FLAG, "whether the user said that no rows belong together"),
    Key(
        "spreads",
        by_name(NUMBER),
        "by column, its standard deviation, or if it is discrete the probability that two answers "
        "differ; they tell two samples apart",
    ),
    Key("means", by_name(NUMBER), "by continuous column, its weighted mean"),
    Key("subset", MAYBE_TEXT, "the column that chose the rows"),
    Key("mixrank_version", TEXT, "the release that made the result"),
    Key("variable_labels", by_name(TEXT), "of the columns used, where the data had any"),
    Key("imputations", optional(IMPUTATIONS), "the data sets that the result is pooled over"),
)

# A count of classes.

SPLIT = pair(INTEGERS)
VERDICT = choice("classes", "trait", "unclear")

SPLIT_FINDING = Object(
    "Split",
    SplitFinding,
    Key("split", SPLIT, "the items on each side"),
    Key("n_components", INTEGER, "the classes that it shows, uncorrected for other splits"),
    Key("ceiling", INTEGER, "the most that it could show"),
    Key("nobs", INTEGER, "its rows"),
    Key("tail_norm", MAYBE_NUMBER, "svt: the last tail norm counted, and at least the second"),
    Key("threshold", MAYBE_NUMBER, "svt: its threshold"),
    Key("p_value", MAYBE_NUMBER, "of the last number rejected, or else of one class"),
)
GUARANTEE = Object(
    "Guarantee",
    Guarantee,
    Key("nobs", NUMBERS, "each split's rows"),
    Key("variances", NUMBERS, "each split's σ̂²"),
    Key("squared_shares", optional(NUMBERS), "each split's Σ (unit's share of the weight)²"),
    Key("tails", MATRIX, "each split's tail norms, where Φ = 1"),
    Key("log_family", NUMBER, "ln of the number of splits that could have been visited"),
    Key("deciding", INTEGER, "the deciding split's place in those lists"),
    Key("deciding_split", SPLIT, "the items on each of its sides"),
    Key("scale", NUMBER, "its √Φ"),
    Key("singular_values", NUMBERS, "its leading singular values, in the paper's units"),
    Key("tail_norms", NUMBERS, "its tail norms, in the same units"),
    Key("diameter", NUMBER, "its L̂, where Φ = 1"),
    Key("bandwidths", many(MAYBE_NUMBER), "by column; null for a discrete one"),
    Key("bandwidth_from_data", FLAG, "whether the data chose the bandwidths"),
    Key("truncated", FLAG, "whether the spectrum is that of a projection"),
)
DECISION = Object(
    "Decision",
    Decision,
    Key("n_components", INTEGER, "the estimate"),
    Key("ceiling", INTEGER, "the most classes that any split could show"),
    Key("findings", many(SPLIT_FINDING, list), "the splits examined"),
    Key("search", TEXT, "which splits those are, as a phrase"),
    Key("guarantee", GUARANTEE, "what Kwon and Mbakop's theorem needs, at any level"),
    Key("threshold", MAYBE_NUMBER, "svt: the deciding split's threshold"),
    Key("pvalues", optional(many(NUMBER, list)), "of at most 1, 2, … classes"),
    Key("criteria", optional(many(NUMBER, list)), "ks: the criterion for 1, 2, … classes"),
    Key("alpha", MAYBE_NUMBER, "the level of the tests"),
    Key("notes", many(TEXT, list), "the method's own notes"),
    Key("has_ratio_test", FLAG, "whether a likelihood-ratio test shared the level"),
)
HELD_OUT = Object(
    "HeldOut",
    HeldOut,
    Key(
        "log_e_values", NUMBERS, "of the largest mean against at most 1, 2, … classes, if positive"
    ),
    Key("strengths", NUMBERS, "the held-out correlation of each pair of variates"),
    Key("thinned_to", MAYBE_INTEGER, "the respondents used, if not all"),
)
LINK = Object(
    "Link",
    Link,
    Key("items", INTEGERS, "the items that it joins"),
    Key("kind", choice("trend", "table"), "whether they rise together, or have a free table"),
)
PROFILE = Object(
    "Profile",
    Profile,
    Key("density", choice("normal", "t"), "of the continuous items within classes"),
    Key("variances", choice("equal", "varying"), "between classes"),
    Key("covariances", choice("zero", "equal", "varying"), "between classes"),
    Key("min_sd", NUMBER, "the least width of a class, as a share of the items' spread"),
)
FINDINGS = Object(
    "Findings",
    Findings,
    Key("n_components", INTEGER, "the recommended number of classes"),
    Key("estimate", INTEGER, "the number that it would take to make the items independent"),
    Key("rule", choice(*get_args(Rule)), "what gave the number; the last two are of version 0.1"),
    Key("verdict", VERDICT, "whether gaps separate the classes, or they differ by degree"),
    Key("skipped", optional(choice("one class", "split", "unrelated")), "why nothing was fitted"),
    Key("blocks", many(INTEGERS), "the items that were joined"),
    Key("links", many(LINK), "the links within those blocks that `fit_classes` fits"),
    Key(
        "tie", optional(INTEGERS), "in version 0.1, a pair that would do as well as the one joined"
    ),
    Headline(
        "graded",
        FLAG,
        "whether ICL chose main classes",
        lambda found: found.rule in ("gradations", "profile"),
    ),
    Key("profile", optional(PROFILE), "the classes' profile model, if they have one"),
    Key("factors", INTEGER, "the traits that give that model its covariances"),
    Key("lead", MAYBE_NUMBER, "in version 0.1, of classes over traits alone, in BIC or ICL"),
    Key("z", MAYBE_NUMBER, "before format 3, Vuong's statistic in place of the lead"),
    Key("groups", INTEGER, "gaps keep the classes apart in so many groups"),
    Key("traits", MAYBE_INTEGER, "how many traits the items would measure"),
    Key("can_join", FLAG, "whether a dependent pair could be told from a class"),
    Key("examined", INTEGERS, "the items in the models"),
    Key("related", INTEGER, "how many items are related to another"),
    Key("fitted_classes", INTEGER, "the classes within which `dependence` was measured"),
    Key("dependence", NUMBERS, "the correlation of each pair of examined items in turn"),
    Key("thinned_to", MAYBE_INTEGER, "the respondents used, if not all"),
)
CHECKED = Object(
    "Checked",
    Checked,
    Key("findings", FINDINGS, "what the checks found"),
    Key("formula", TEXT, "the items, with the blocks found"),
    Key("unjoined", MAYBE_TEXT, "the items without those blocks; null before format 3"),
)
CHECKS = Object(
    "Checks",
    Checks,
    Key("n_components", INTEGER, "the recommended number of classes"),
    Key("verdict", VERDICT, "whether gaps separate the classes, or they differ by degree"),
    Key("blocks", many(TEXTS), "the columns that were joined"),
    Key("formula", TEXT, "the items, with those blocks"),
    Key("n_traits", MAYBE_INTEGER, "how many traits, if that is the verdict"),
)
COUNT = Object(
    "MixRankResults",
    FitRecord,
    Headline("n_components", INTEGER, "the estimate", lambda r: r.decision.n_components),
    Headline("lower_bound", INTEGER, "the 95% lower bound", lambda r: r.lower_bound()),
    Headline("ceiling", INTEGER, "the most that could show", lambda r: r.decision.ceiling),
    Headline("at_ceiling", FLAG, "whether the estimate has reached it", lambda r: r.at_ceiling),
    Headline("pvalues", optional(NUMBERS), "as in `decision`", lambda r: r.decision.pvalues),
    Headline("checks", optional(CHECKS), "the checks in brief", lambda r: r.checks),
    *SAMPLE_KEYS,
    Key("method", TEXT, "calibrated, svt or ks"),
    Key("options", by_name(ANY), "the method's options, defaults included"),
    Key("decision", DECISION, "the estimate and its evidence"),
    Key("held_out", optional(HELD_OUT), "the held-out bound, if there is one"),
    Key("checked", optional(CHECKED), "the checks in full"),
)

# How new rows are coded.

NODE: Object = Object(
    "Node",
    Node,
    Key(
        "kind",
        choice("name", "quoted", "number", "string", "call", "chain", "sign", "stray", "end"),
        "which part of an expression it is",
    ),
    Key("text", TEXT, "a name, a literal or a function"),
    Key("start", INTEGER, "where it starts in the formula"),
    Key("stop", INTEGER, "where it stops"),
    Key("children", many(recursive("Node", lambda: NODE)), "its arguments or operands"),
    Key("signs", TEXTS, "in a chain, the operator before each child"),
)
SOURCE = Object(
    "Source",
    Source,
    Key("name", TEXT, "a column of the user's data"),
    Key("missing", TEXTS, "its codes that mean no answer"),
    Key("codes", by_name(NUMBER), "the number behind each value label"),
)
ENTRY = Object(
    "Entry",
    Entry,
    Key("name", TEXT, "as in `columns`"),
    Key("kind", choice("binary", "ordinal", "nominal", "continuous"), "its type"),
    Key("sources", many(SOURCE), "the user's columns that it reads"),
    Key("transform", optional(NODE), "how it is computed from them"),
    Key("labels", TEXTS, "a discrete column's answers, in the order of their bins"),
    Key("numbers", many(MAYBE_NUMBER), "the number that each label stands for"),
    Key("missing_is_answer", FLAG, "whether a missing answer counts as an answer"),
    Key(
        "span", optional(pair(NUMBER)), "round numbers below and above a continuous column's values"
    ),
)
CODEBOOK = Object(
    "Codebook",
    Codebook,
    Key("entries", many(ENTRY), "one for each of `columns`"),
    Key("others", many(SOURCE), "the design's columns, each wave's, and others with missing codes"),
    Key(
        "chosen",
        converted(MAYBE_TEXT, lambda _: None, lambda text: text),
        "null; before format 3, a subset given as booleans: a byte a row, deflated, in base 64",
    ),
)

# Fitted classes.

SCALE = Object(
    "Scale",
    Scale,
    Key("origin", NUMBER, "the value that is 0 in the parameters"),
    Key("unit", NUMBER, "the distance that is 1 in them"),
    Key("rounding", NUMBER, "the width of the interval that a value stands for"),
)
MARGIN = Object(
    "Margin",
    Margin,
    Key("size", INTEGER, "the number of bins; a discrete column has one an answer"),
    Key("edges", optional(NUMBERS), "if continuous, the boundaries between its bins"),
    Key("missing_is_answer", FLAG, "whether a missing answer has a bin, after all the others"),
    Key("examples", MATRIX, "if continuous, means of slices of each bin, which are drawn from"),
    Key("scale", optional(SCALE), "if a profile model takes the values themselves, in one bin"),
)
ITEM = Object(
    "Item",
    Item,
    Key("columns", INTEGERS, "its columns"),
    Key("cells", many(INTEGERS), "each cell's bin in each of those columns"),
)
LAYOUT = Object(
    "Layout",
    Layout,
    Key("margins", many(MARGIN), "one for each of `columns`"),
    Key("items", many(ITEM), "the items, in the order of their names"),
)
PART = Object(
    "Part",
    StoredPart,
    Key("name", choice(*(kind.name for kind in (*STRUCTURES, *FAMILIES))), "which kind it is"),
    Key("items", INTEGERS, "a family's items, by their places in the layout"),
    Key("settings", by_name(NESTED), "what is fixed beforehand, as its kind needs"),
)
MODEL = Object(
    "Model",
    StoredModel,
    Key("layout", LAYOUT, "how answers become cells"),
    Key("structure", PART, "of the classes' shares"),
    Key("families", many(PART), "of the items"),
)
STEP = Object(
    "Step",
    Step,
    Key("classes", INTEGER, "the number of classes"),
    Key("loglik", NUMBER, "the log-likelihood"),
    Key("parameters", INTEGER, "the number of free parameters"),
    Key("entropy", NUMBER, "how sharply the rows are sorted, from 0 to 1"),
    Key("smallest_share", NUMBER, "the share of the smallest class"),
    Key("converged", FLAG, "whether the fit converged"),
    Key("proper", FLAG, "false if a class has collapsed onto the floor of a variance"),
    Key("assignment", MAYBE_NUMBER, "−Σ w ln p over each row's likeliest class, for ICL"),
    Key("starts", INTEGER, "the random starts that were run"),
    Key("reached", INTEGER, "how many of those reached the best log-likelihood"),
)
ESTIMATE = Object(
    "Estimate",
    Estimate,
    Key("number", INTEGER, "the class, from 1"),
    Key("name", TEXT, "a column or a term; empty for a share", "item"),
    Key("level", TEXT, "an answer, or a summary such as `mean`"),
    Key("estimate", MAYBE_NUMBER, "the estimate"),
    Key("std_error", MAYBE_NUMBER, "its standard error"),
    Key("conf_low", MAYBE_NUMBER, "the lower end of its 95% interval"),
    Key("conf_high", MAYBE_NUMBER, "the upper end"),
    Key("p_value", MAYBE_NUMBER, "of a coefficient or an outcome"),
    Key("df", MAYBE_NUMBER, "of the interval's t distribution; null for the normal"),
    Key("size", MAYBE_NUMBER, "if it is a proportion, about how many rows it is of"),
    Key("fmi", MAYBE_NUMBER, "the fraction of missing information, over imputations"),
)
RESIDUAL = Object(
    "Residual",
    Residual,
    Key(
        "items",
        pair(INTEGER),
        "two items, by their places in the layout; over waves, one item twice is that item at "
        "neighbouring waves",
    ),
    Key("value", NUMBER, "χ² over its degrees of freedom"),
    Key("df", INTEGER, "those degrees of freedom"),
)
IMPUTED = Object(
    "Imputed",
    Imputed,
    Key("parameters", MATRIX, "as in the fit"),
    Key("loglik", NUMBER, "of the plain model with those"),
    Key("nobs", INTEGER, "its rows"),
)
FIT = Object(
    "Fit",
    ClassFit,
    Key("model", converted(MODEL, StoredModel.of, StoredModel.model), "what was fitted"),
    Key("parameters", MATRIX, "by class: the structure's, then each family's"),
    Key("path", many(STEP), "the best fits on the way; the last is this one"),
    Key("shares", many(ESTIMATE), "by class"),
    Key("profiles", many(ESTIMATE), "by column, answer and class"),
    Key(
        "associations",
        many(ESTIMATE),
        "of links, traits and densities; class 0 stands for all classes",
    ),
    Key("classification", MATRIX, "the share of all rows, by likeliest class and true class"),
    Key("residuals", many(RESIDUAL), "the bivariate residuals"),
    Key("identified", FLAG, "whether the items can identify this many classes"),
    Key("overlap", optional(MATRIX), "the mean of p p′, where p is a row's chance of each class"),
    Key(
        "covariance",
        MAYBE_TEXT,
        "`cov_params()`: its upper triangle by rows, as little-endian 32-bit floats in base 64, "
        "or 64-bit if those cannot hold a variance",
    ),
    Key("imputed", many(IMPUTED), "the fit of each imputation"),
)
JOINT_TEST = Object(
    "Test",
    JointTest,
    Key("name", TEXT, "what is tested", "item"),
    Key("statistic", MAYBE_NUMBER, "an F if there is `df_resid`, and else a χ²"),
    Key("df", NUMBER, "its degrees of freedom"),
    Key("df_resid", MAYBE_NUMBER, "those of an F's denominator"),
    Key("p_value", MAYBE_NUMBER, "large-sample"),
)
DIRECT_EFFECT = Object(
    "DirectEffect",
    DirectEffect,
    Key("item", TEXT, "the item that a term acts on"),
    Key("value", ESTIMATE, "the log odds of an answer against the first"),
)
JOINT = Object(
    "Joint",
    Joint,
    Key("loglik", NUMBER, "the log-likelihood, given the covariates"),
    Key("parameters", INTEGER, "the number of free parameters"),
    Key("converged", FLAG, "whether the fit converged"),
    Key("shares", NUMBERS, "by class, averaged over the rows"),
    Key("profiles", many(ESTIMATE), "by column, answer and class"),
    Key("direct", many(DIRECT_EFFECT), "by item, answer and term"),
)
CURVE = Object(
    "Curve",
    Curve,
    Key("name", TEXT, "a covariate"),
    Key("is_numeric", FLAG, "whether its values are numbers"),
    Key("shares", many(ESTIMATE), "predicted, by its value and class"),
)
REGRESSION = Object(
    "Regression",
    Regression,
    Key("coefficients", many(ESTIMATE), "log odds, by class and column of the model matrix"),
    Key("reference", INTEGER, "the class that they are against"),
    Key("terms", TEXTS, "the term of each of those columns; none in a fit from format 1"),
    Key("tests", many(JOINT_TEST), "of each term; the intercept's has no name"),
    Key("nobs", MAYBE_INTEGER, "the rows that have the covariates"),
    Key("joint", optional(JOINT), "the classes, if they were fitted with these in one step"),
    Key("curves", many(CURVE), "predicted shares"),
)
DIFFERENCE = Object(
    "Difference",
    Difference,
    Key("value", ESTIMATE, "a class's estimate less the other's"),
    Key("versus", INTEGER, "the other class"),
    Key("adjusted_p", MAYBE_NUMBER, "with Holm's correction"),
)
OUTCOME = Object(
    "Outcome",
    Outcome,
    Key("estimates", many(ESTIMATE), "by answer and class"),
    Key("test", JOINT_TEST, "that all classes are alike"),
    Key("differences", many(DIFFERENCE), "by answer and pair of classes"),
    Key("adjusted_for", TEXTS, "the covariates' terms"),
    Key("nobs", INTEGER, "the rows that have it, and those"),
)
STRATUM = Object(
    "Stratum",
    Stratum,
    Key("label", TEXT, "of a group, a type or a wave"),
    Key("key", TEXT, "what the data hold for it, such as a labelled number"),
    Key("size", ESTIMATE, "its share of the rows, or a type's of the schools"),
    Key("shares", many(ESTIMATE), "by class"),
    Key("profiles", many(ESTIMATE), "its own, if some item is free"),
    Key("parameters", MATRIX, "of the plain model that holds in it"),
)
CANDIDATE = Object(
    "Candidate",
    Candidate,
    Key("name", TEXT, "of a model, or its number of types or classes"),
    Key("loglik", NUMBER, "the log-likelihood"),
    Key("parameters", INTEGER, "the number of free parameters"),
    Key("test", optional(JOINT_TEST), "against the model before it"),
)
INVARIANCE = Object(
    "Invariance",
    Invariance,
    Key("models", many(CANDIDATE), "each nested in the one before"),
    Key("items", many(JOINT_TEST), "a score test for each item that is not free"),
)
MOVE = Object(
    "Move",
    Move,
    Key("step", INTEGER, "from 1; 0 for all steps"),
    Key("origin", INTEGER, "the class that is left; 0 for the first wave"),
    Key("value", ESTIMATE, "for the class that is moved to"),
)
CHAIN = Object(
    "Chain",
    Chain,
    Key("formulas", TEXTS, "one for each wave of wide data, or one for long data"),
    Key("sources", many(TEXTS), "each wave's columns in wide data"),
    Key("id", MAYBE_TEXT, "the column of persons in long data"),
    Key("is_tied", FLAG, "whether all steps have one matrix"),
    Key("moves", many(MATRIX), "each step's matrix, with the class that is left in the rows"),
    Key("transitions", many(MOVE), "the same, with their uncertainty"),
    Key("answered", INTEGERS, "respondents, by wave"),
    Key("wave_pvalues", NUMBERS, "of the rank tests of at most 1, 2, … classes within each wave"),
    Key("coefficients", many(MOVE), "log odds; the `level` of each is its term"),
    Key("tests", many(JOINT_TEST), "that a term has no effect on any move"),
    Key("first_tests", many(JOINT_TEST), "that a term has no effect on the first wave's class"),
)
GROUPING = Object(
    "Grouping",
    Grouping,
    Key("kind", choice("groups", "types", "waves"), "what the strata are"),
    Key("column", MAYBE_TEXT, "of the groups, the schools or the time"),
    Key("strata", many(STRATUM), "in their order"),
    Key("free", INTEGERS, "the items that differ between them, by their places in the layout"),
    Key("units", INTEGER, "the number of groups or schools"),
    Key("pooled_loglik", NUMBER, "of `fit` as a plain model, by which its rows are known again"),
    Key("path", many(CANDIDATE), "fits with other numbers of types, or of classes over waves"),
    Key("pvalues", NUMBERS, "of the rank tests of at most 1, 2, … types or states that carry over"),
    Key("counted", FLAG, "whether the rank tests gave the number"),
    Key("invariance", optional(INVARIANCE), "if the command line was asked for it"),
    Key("chain", optional(CHAIN), "of waves"),
)
CLASSES = Object(
    "ClassResults",
    ClassRecord,
    Headline("n_classes", INTEGER, "the number of classes", lambda r: r.n_classes),
    Headline("llf", NUMBER, "the log-likelihood", lambda r: r.fit.path[-1].loglik),
    *SAMPLE_KEYS,
    Key("fit", FIT, "the model and its estimates"),
    Key("codebook", CODEBOOK, "how new rows are coded"),
    Key("formula", MAYBE_TEXT, "the items; null in a fit from format 1"),
    Key("counted", FLAG, "whether mixrank chose the number of classes"),
    Key("findings", optional(FINDINGS), "why, unless the fit is of version 0.1"),
    Key("names", TEXTS, "of the classes, if they have any"),
    Headline("coefficients", many(ESTIMATE), "as in `regression`", lambda r: r.coefficients),
    Key("regression", optional(REGRESSION), "of the classes on covariates"),
    Key("outcomes", many(OUTCOME), "those that the command line was asked for"),
    Key("grouping", optional(GROUPING), "the groups, types or waves that `fit` is pooled over"),
)
TRANSITIONS = Object("TransitionResults", ClassRecord, *CLASSES.keys)

# A table of models.

EVIDENCE = Object(
    "Evidence",
    Evidence,
    Key(
        "fit", optional(JOINT_TEST), "G² against the table of answers, or its mean over imputations"
    ),
    Key("vlmr_p", MAYBE_NUMBER, "of the Vuong–Lo–Mendell–Rubin test of one class fewer"),
    Key("blrt_p", MAYBE_NUMBER, "of the bootstrap test of one class fewer"),
    Key("draws", INTEGER, "the samples that it drew"),
)


def comparison(classes: Type) -> Object:
    """`classes` is the format of fitted classes, with its migrations."""
    series = Object(
        "Series",
        Series,
        Key("fits", many(classes), "of 1, 2, … classes, each as its own `to_json` gives it"),
        Key("evidence", many(EVIDENCE), "for each of those"),
    )
    return Object(
        "ClassComparison",
        ComparisonRecord,
        Key("series", many(series), "one for each model"),
        Key("recommended", optional(classes), "the checks' model; if null, BIC's choice stands"),
        Key("rank_pvalues", NUMBERS, "of the rank tests of at most 1, 2, … classes"),
        Key("has_ratio_test", FLAG, "whether a likelihood-ratio test had a part in those"),
        Key("vlmr", choice("corrected", "mplus"), "the form of the Vuong–Lo–Mendell–Rubin test"),
        Key("bootstrap", INTEGER, "the most samples that a bootstrap test might draw"),
        Key("seed", INTEGER, "of those samples"),
        Key("notes", TEXTS, "notes and warnings on the data and the table"),
    )
