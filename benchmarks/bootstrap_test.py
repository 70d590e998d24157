"""The bootstrap likelihood-ratio test and BIC for binary items, by plain EM from random starts.

It shares no code with mixrank. Many samples and starts run side by side, since the test needs
hundreds of fits a sample.
"""

import numpy as np

STARTS = 5
STEPS = 200
REPLICATES = 39
# Past this many times its degrees of freedom, no replicate would come near the statistic.
_OVERWHELMING = 10


def fit(
    samples: np.ndarray, classes: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For samples (b, rows, items): the best start's log-likelihood, shares and P(yes)."""
    count, rows, items = samples.shape
    answers = np.dstack([samples, np.ones((count, rows))]).astype(np.float32)
    chances = generator.uniform(0.1, 0.9, (count, STARTS * classes, items))
    shares = np.full((count, STARTS * classes, 1), 1 / classes)
    for _ in range(STEPS):
        base = np.log(shares) + np.log1p(-chances).sum(axis=2, keepdims=True)
        logits = np.dstack([np.log(chances / (1 - chances)), base]).astype(np.float32)
        joint = np.exp((logits @ answers.swapaxes(1, 2)).clip(min=-60))
        joint = joint.reshape(count, STARTS, classes, rows)
        total = joint.sum(axis=2, keepdims=True)
        sums = ((joint / total).reshape(count, -1, rows) @ answers).astype(float) + 1e-9
        shares, chances = (
            sums[..., -1:] / rows,
            (sums[..., :-1] / sums[..., -1:]).clip(1e-6, 1 - 1e-6),
        )
    loglik = np.log(total[:, :, 0], dtype=float).sum(axis=2)
    best = np.arange(count), loglik.argmax(axis=1)
    shape = count, STARTS, classes, -1
    return loglik[best], shares.reshape(shape)[best][..., 0], chances.reshape(shape)[best]


def by_bic(data: np.ndarray, most: int, generator: np.random.Generator) -> int:
    rows, items = data.shape
    fits = ((fit(data[None], m, generator)[0][0], m) for m in range(1, most + 1))
    return min((m * (items + 1) * np.log(rows) - 2 * loglik, m) for loglik, m in fits)[1]


def by_bootstrap(data: np.ndarray, most: int, generator: np.random.Generator) -> int:
    """The first m that is not rejected against m + 1 at the level 0.05, or `most`."""
    rows, items = data.shape
    for classes in range(1, most):
        loglik, shares, chances = fit(data[None], classes, generator)
        gain = fit(data[None], classes + 1, generator)[0] - loglik
        if 2 * gain > _OVERWHELMING * (items + 1):
            continue
        member = generator.choice(classes, (REPLICATES, rows), p=shares[0] / shares[0].sum())
        drawn = generator.random((REPLICATES, rows, items)) < chances[0][member]
        gains = fit(drawn, classes + 1, generator)[0] - fit(drawn, classes, generator)[0]
        if (1 + np.sum(gains >= gain)) / (1 + REPLICATES) > 0.05:
            return classes
    return most
