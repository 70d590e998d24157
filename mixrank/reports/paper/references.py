"""The works that a method section may cite."""

from __future__ import annotations

import re

from mixrank.reports.document import Reference

# Authors, year, title, where it appeared, and the rest.
_WORKS = (
    (
        "Akaike, H.",
        1974,
        "A new look at the statistical model identification.",
        "IEEE Transactions on Automatic Control, 19",
        "(6), 716–723.",
    ),
    (
        "Bakk, Z., & Kuha, J.",
        2018,
        "Two-step estimation of models between latent classes and external variables.",
        "Psychometrika, 83",
        "(4), 871–892.",
    ),
    (
        "Barnard, J., & Rubin, D. B.",
        1999,
        "Small-sample degrees of freedom with multiple imputation.",
        "Biometrika, 86",
        "(4), 948–955.",
    ),
    (
        "Biernacki, C., Celeux, G., & Govaert, G.",
        2000,
        "Assessing a mixture model for clustering with the integrated completed likelihood.",
        "IEEE Transactions on Pattern Analysis and Machine Intelligence, 22",
        "(7), 719–725.",
    ),
    (
        "Bolck, A., Croon, M., & Hagenaars, J.",
        2004,
        "Estimating latent structure models with categorical variables: One-step versus "
        "three-step estimators.",
        "Political Analysis, 12",
        "(1), 3–27.",
    ),
    (
        "Bozdogan, H.",
        1987,
        "Model selection and Akaike's information criterion (AIC): The general theory and its "
        "analytical extensions.",
        "Psychometrika, 52",
        "(3), 345–370.",
    ),
    (
        "Clogg, C. C., & Goodman, L. A.",
        1984,
        "Latent structure analysis of a set of multidimensional contingency tables.",
        "Journal of the American Statistical Association, 79",
        "(388), 762–771.",
    ),
    (
        "Collins, L. M., & Wugalter, S. E.",
        1992,
        "Latent class models for stage-sequential dynamic latent variables.",
        "Multivariate Behavioral Research, 27",
        "(1), 131–157.",
    ),
    (
        "Dayton, C. M., & Macready, G. B.",
        1988,
        "Concomitant-variable latent-class models.",
        "Journal of the American Statistical Association, 83",
        "(401), 173–178.",
    ),
    (
        "Goodman, L. A.",
        1974,
        "Exploratory latent structure analysis using both identifiable and unidentifiable models.",
        "Biometrika, 61",
        "(2), 215–231.",
    ),
    (
        "Holm, S.",
        1979,
        "A simple sequentially rejective multiple test procedure.",
        "Scandinavian Journal of Statistics, 6",
        "(2), 65–70.",
    ),
    (
        "Kasahara, H., & Shimotsu, K.",
        2014,
        "Non-parametric identification and estimation of the number of components in "
        "multivariate mixtures.",
        "Journal of the Royal Statistical Society: Series B, 76",
        "(1), 97–111.",
    ),
    (
        "Kwon, C., & Mbakop, E.",
        2021,
        "Estimation of the number of components of nonparametric multivariate finite "
        "mixture models.",
        "The Annals of Statistics, 49",
        "(4), 2178–2205.",
    ),
    (
        "Lo, Y., Mendell, N. R., & Rubin, D. B.",
        2001,
        "Testing the number of components in a normal mixture.",
        "Biometrika, 88",
        "(3), 767–778.",
    ),
    (
        "Masyn, K. E.",
        2013,
        "Latent class analysis and finite mixture modeling. In T. D. Little (Ed.),",
        "The Oxford handbook of quantitative methods",
        " (Vol. 2, pp. 551–611). Oxford University Press.",
    ),
    (
        "McLachlan, G. J.",
        1987,
        "On bootstrapping the likelihood ratio test statistic for the number of components in a "
        "normal mixture.",
        "Applied Statistics, 36",
        "(3), 318–324.",
    ),
    (
        "Robin, J.-M., & Smith, R. J.",
        2000,
        "Tests of rank.",
        "Econometric Theory, 16",
        "(2), 151–175.",
    ),
    ("Rubin, D. B.", 1987, "", "Multiple imputation for nonresponse in surveys", ". Wiley."),
    (
        "Schwarz, G.",
        1978,
        "Estimating the dimension of a model.",
        "The Annals of Statistics, 6",
        "(2), 461–464.",
    ),
    (
        "Sclove, S. L.",
        1987,
        "Application of model-selection criteria to some problems in multivariate analysis.",
        "Psychometrika, 52",
        "(3), 333–343.",
    ),
    (
        "Varadhan, R., & Roland, C.",
        2008,
        "Simple and globally convergent methods for accelerating the convergence of any "
        "EM algorithm.",
        "Scandinavian Journal of Statistics, 35",
        "(2), 335–353.",
    ),
    (
        "Vermunt, J. K.",
        2003,
        "Multilevel latent class models.",
        "Sociological Methodology, 33",
        "(1), 213–239.",
    ),
    (
        "Vermunt, J. K.",
        2024,
        "The Vuong-Lo-Mendell-Rubin test for latent class and latent profile analysis: A note on "
        "the different implementations in Mplus and LatentGOLD.",
        "Methodology, 20",
        "(1), 72–83.",
    ),
    (
        "Vuong, Q. H.",
        1989,
        "Likelihood ratio tests for model selection and non-nested hypotheses.",
        "Econometrica, 57",
        "(2), 307–333.",
    ),
)


def cited_in(text: str) -> list[Reference]:
    """Those whose first author is soon followed by their year."""
    return [
        Reference(f"{authors} ({year}). {title} ".replace("  ", " "), source, rest)
        for authors, year, title, source, rest in _WORKS
        if re.search(rf"\b{authors.partition(',')[0]}\b[^;()\d]{{0,20}}\(?{year}", text)
    ]
