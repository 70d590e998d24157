"""`regress_outcome`: whether its intervals cover, and whether it agrees with Mplus.

python -m benchmarks.outcome_models [--samples N] [--jobs N] [--data FOLDER]

With a folder that holds published/lsay_outcomes.csv, it only compares with Mplus.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize, special, stats

import mixrank
from benchmarks.pages import publish

# Name: PSUs, and the share of the answers that is missing.
SAMPLES = {
    "Complete": (0, 0.0),
    "With gaps": (0, 0.2),
    "With gaps, in 30 PSUs, 6 strata, weights": (30, 0.2),
}
ROWS, SHARES = 1500, [0.5, 0.3, 0.2]
YES = np.array([[0.2] * 6, [0.8] * 6, [0.85] * 3 + [0.15] * 3])
INTERCEPTS, SLOPES, ALIKE, SHARED = np.array([0, 0.5, -0.3]), np.array([0, 0.5, -0.4]), 0.2, 0.3
MODELS = {"Linear": "y", "Logistic": "yes", "Poisson": "Count(visits)"}
# Mplus 8.11, from immerse-ucsb/lca-bookdown (distals/three_step/bch_step3.out), by class size.
MPLUS = [(-0.293, 0.879), (1.814, 1.362), (5.470, 1.566), (0.060, 2.349)]


def sample(name: str, seed: int) -> tuple[pd.DataFrame, dict[str, str]]:
    """The slope of x differs by class, and that of z does not. u belongs to the PSU.

    With gaps, 40% of the second class lack the outcomes, and 10% of the others. PSUs differ in
    their shares of the classes, and in the linear outcome.
    """
    psus, gaps = SAMPLES[name]
    generator = np.random.default_rng([4, seed])
    psu = generator.integers(psus, size=ROWS) if psus else np.arange(ROWS)

    def of_psu(*shape: int) -> np.ndarray:
        return generator.normal(size=(psus or ROWS, *shape))[psu]

    logits = np.log(SHARES) + 0.5 * bool(psus) * of_psu(3)
    member = np.argmax(logits + generator.gumbel(size=logits.shape), axis=1)
    data = pd.DataFrame(1.0 * (generator.random((ROWS, 6)) < YES[member])).add_prefix("q")
    x, z, u = generator.normal(0.3 * member), generator.integers(2, size=ROWS), of_psu()
    predictor = INTERCEPTS[member] + SLOPES[member] * x + ALIKE * z + SHARED * u
    outcomes = pd.DataFrame(
        {
            "y": predictor + 0.3 * of_psu() + generator.normal(size=ROWS),
            "yes": generator.binomial(1, special.expit(predictor)),
            "visits": generator.poisson(np.exp(predictor)),
        }
    )
    lacks = generator.random(ROWS) < bool(gaps) * np.where(member == 1, 0.4, 0.1)
    data = data.mask(generator.random(data.shape) < gaps).join(outcomes[~lacks])
    data = data.assign(x=x, z=z, u=u, psu=psu, stratum=psu % 6, w=generator.lognormal(0, 0.5, ROWS))
    return data, {"weights": "w", "psu": "psu", "strata": "stratum"} if psus else {}


def trial(name: str, seed: int) -> dict[str, float]:
    """A missing estimate does not cover."""
    (data, design), found = sample(name, seed), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixrank.MixRankWarning)
        fit = mixrank.fit_classes("starts_with('q')", data, 3, **design)
        profiles = fit.profiles.query("level == '1'")["estimate"].to_numpy().reshape(6, 3).T
        truth = SLOPES[optimize.linear_sum_assignment(((profiles[:, None] - YES) ** 2).sum(2))[1]]
        for model, column in MODELS.items():
            rows = fit.regress_outcome(f"{column} ~ x + z", data, shared="u").set_index("term")
            low, high = rows["conf_low"], rows["conf_high"]
            found |= {
                f"{model}: a class's slope is covered": np.mean(
                    (low["x"] <= truth) & (truth <= high["x"])
                ),
                f"{model}: a shared slope is covered": low["u"] <= SHARED <= high["u"],
                f"{model}: `p_equal` rejects equal slopes": rows["p_equal"]["z"].iloc[0] < 0.05,
                f"{model}: some effect has no estimate": rows["estimate"].isna().any(),
            }
    return found


def beside_mplus(folder: Path) -> pd.DataFrame:
    """Also fit Mplus's own model with the saved weights: mathirt and mathjob, jointly normal."""
    data = pd.read_csv(folder / "published" / "lsay_outcomes.csv")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mixrank.MixRankWarning)
        fit = mixrank.fit_classes([*data.columns[:5]], data, 4)
        own = fit.regress_outcome("mathirt ~ female", data).query("term == 'female'")
        rows = fit.augment(data, weights=True).dropna(subset="latent_class")
    weights, female = rows.filter(like="bch_").to_numpy(), rows[["female"]].to_numpy()
    score, job = rows[["mathirt"]].to_numpy() / 10, rows[["mathjob"]].to_numpy()

    def deviance(at: np.ndarray) -> float:
        a, b, c, d, of_score, of_job = at[:-1].reshape(6, 4)
        first, second = score - a - b * female, job - c - d * female
        slope = np.where(np.isnan(score), 0, at[-1] / of_score)
        left = second - slope * np.nan_to_num(first), 0, np.sqrt(of_job - slope * at[-1])
        logs = stats.norm.logpdf(first, 0, np.sqrt(of_score)), stats.norm.logpdf(*left)
        return -np.nansum(weights * logs) / len(rows)

    start = np.append(np.repeat([5.9, 0, 0.7, 0, 1.5, 0.22], 4), 0.05)
    bounds = [(None, None)] * 16 + [(1, 2)] * 4 + [(0.1, 0.3)] * 4 + [(0, 0.1)]
    options = {"ftol": 1e-15, "gtol": 1e-9}
    joint = optimize.minimize(deviance, start, jac="3-point", bounds=bounds, options=options).x
    return pd.DataFrame(
        {
            "Class": own["class"].tolist(),
            "Mplus": [f"{b:.3f} ({error:.3f})" for b, error in MPLUS],
            "`regress_outcome`": [
                f"{r.estimate:.3f} ({r.std_error:.3f})" for r in own.itertuples()
            ],
            "Mplus's model, with mixrank's weights": [f"{10 * b:.3f}" for b in joint[4:8]],
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--data", type=Path)
    arguments = parser.parse_args()
    if arguments.data:
        return publish("outcomes.md", "Mplus", beside_mplus(arguments.data))
    columns = {}
    for name in SAMPLES:
        trials = (delayed(trial)(name, seed) for seed in range(arguments.samples))
        columns[name] = pd.DataFrame(Parallel(arguments.jobs)(trials)).mean().map("{:.3f}".format)
    publish("outcomes.md", "coverage", pd.DataFrame(columns).reset_index(names="Share of samples"))


if __name__ == "__main__":
    main()
