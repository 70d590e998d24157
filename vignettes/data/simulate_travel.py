"""Write travel.csv, a simulated survey in the layout of a Qualtrics export. Nobody answered it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

ROWS, PREVIEWS = 1_000, 4
SCALE = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]
# Each statement's mean agreement among drivers, bus riders and cyclists.
STATEMENTS = {
    "Q1_car": ("I need a car to get around", [1.2, -0.7, -1.0]),
    "Q2_parking": ("The town needs more parking", [1.0, -0.4, -1.1]),
    "Q3_bus": ("The bus takes me where I want to go", [-1.0, 1.2, -0.3]),
    "Q4_fares": ("Bus fares are good value", [-0.6, 1.1, -0.5]),
    "Q5_bike": ("I enjoy cycling", [-0.8, -0.8, 1.4]),
    "Q6_lanes": ("The town needs more cycle lanes", [-1.0, 0.0, 1.3]),
    "Q7_traffic": ("Traffic is too heavy", [0.0, 0.6, 1.0]),
    "Q8_noise": ("Traffic is too loud", [-0.2, 0.5, 0.8]),
}
QUESTIONS = {name: text for name, (text, _) in STATEMENTS.items()} | {
    "age": "How old are you?",
    "area": "Where do you live?",
    "minutes": "How many minutes do you travel on a weekday?",
}


def respondents(rng: np.random.Generator) -> pd.DataFrame:
    """Half of them live in the centre, against a quarter of the town."""
    age, suburb = rng.integers(18, 80, ROWS), rng.random(ROWS) < 0.5
    log_odds = [np.zeros(ROWS), 0.4 - 1.0 * suburb, 1.8 - 0.04 * age - 1.2 * suburb]
    truth = np.argmax(log_odds + rng.gumbel(size=(3, ROWS)), axis=0)

    noise = rng.normal(size=(len(STATEMENTS), ROWS))
    noise[-1] = 0.7 * noise[-2] + np.sqrt(1 - 0.7**2) * noise[-1]
    agreement = np.array([means for _, means in STATEMENTS.values()])[:, truth] + 0.9 * noise
    answers = np.array(SCALE)[np.digitize(agreement, [-1.3, -0.4, 0.4, 1.3])]
    answers[rng.random(answers.shape) < 0.015] = "Don't know"
    return pd.DataFrame(answers.T, columns=list(STATEMENTS)).assign(
        age=age,
        area=np.where(suburb, "Suburb", "Centre"),
        minutes=rng.gamma(8, np.array([50, 70, 35])[truth] / 8).round().astype(int),
        weight=np.where(suburb, 1.5, 0.5),
    )


def export(rng: np.random.Generator) -> pd.DataFrame:
    """With the platform's own columns, and its two further rows below the names."""
    answers = respondents(rng)
    seconds = np.sort(rng.integers(14 * 24 * 3600, size=ROWS))
    records = {
        "StartDate": pd.Timestamp("2024-03-04") + pd.to_timedelta(seconds, unit="s"),
        "Status": np.where(np.arange(ROWS) < PREVIEWS, "Survey Preview", "IP Address"),
        "Duration (in seconds)": rng.lognormal(5, 0.4, ROWS).astype(int),
        "ResponseId": [f"R_{number:08x}" for number in rng.integers(16**8, size=ROWS)],
    }
    table = pd.DataFrame(records).join(answers)
    header = [(name, QUESTIONS.get(name, name), json.dumps({"ImportId": name})) for name in table]
    return table.set_axis(pd.MultiIndex.from_tuples(header), axis=1)


if __name__ == "__main__":
    export(np.random.default_rng(1)).to_csv(Path(__file__).with_name("travel.csv"), index=False)
