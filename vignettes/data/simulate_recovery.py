"""Write recovery.csv, simulated symptom scores after an injury. Nobody gave them."""

from pathlib import Path

import numpy as np
import pandas as pd

PATIENTS, VISITS = 300, [0, 3, 6, 9, 12]
# The score at the injury and its change per month, for the resilient, the recovering and the
# worsening.
CURVES = np.array([[20, -0.3], [45, -2.0], [28, 1.5]])

rng = np.random.default_rng(1)
severe = rng.binomial(1, 0.4, PATIENTS)
shares = np.array([[0.65, 0.25, 0.1], [0.35, 0.35, 0.3]])[severe]
classes = (rng.random((PATIENTS, 1)) > shares.cumsum(axis=1)).sum(axis=1)
own = CURVES[classes] + rng.normal(0, [4, 0.3], (PATIENTS, 2))
months = np.round(VISITS + rng.uniform(0, 1, (PATIENTS, len(VISITS))), 1)
scores = own[:, :1] + own[:, 1:] * months + rng.normal(0, 3, months.shape)
# After each visit, one in ten leaves for good.
is_seen = np.arange(len(VISITS)) < rng.geometric(0.1, (PATIENTS, 1))
patient = np.nonzero(is_seen)[0]
columns = {"patient": patient + 1, "month": months[is_seen], "score": scores[is_seen].round(1)}
columns["injury"] = np.array(["mild", "severe"])[severe[patient]]
pd.DataFrame(columns).to_csv(Path(__file__).with_name("recovery.csv"), index=False)
