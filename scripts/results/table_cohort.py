"""Are the study's generated beats recognised as their class, and are they varied? In results/augmentation_cohort.csv.

python -m scripts.results.table_cohort data/mitdb runs/benchmark/generator

It describes the cohort of protocol=single_beat.
That classifier is trained on the real beats of DS1's training patients. `recall` is its recall on
the generated beats, or on DS1's held-out patients. The rest is of the patients with three or more beats of the class,
in all of DS1 or in the cohort. A shape is a beat less its record's median beat, in units of that beat's SD. `earliness`
is how much shorter than the long intervals near it the one before a beat is, in a patient's median beat.
"""

import numpy as np

import ecgsynth
from ecgsynth.cli.config import settings
from ecgsynth.core.beats import BEAT_CLASSES
from ecgsynth.data.beat_set import BeatSet, joined
from ecgsynth.data.corpora.mitdb import MITDB
from ecgsynth.studies.benchmark.cohort import Cohort
from ecgsynth.studies.classifiers.beat_classifier import (
    BeatClassifierConfig,
    TrainingSet,
    probabilities,
    train_beat_classifier,
)
from scripts.results.result_rows import add_rows, budgeted, table_arguments

SMALL = ["classifier.steps=200", "cohort.patients=40"]
LEAST_BEATS = 3
BEFORE_OVER_LONG = 6  # the column of signal/timing.py


def main() -> None:
    given = table_arguments(__doc__, "root", "generator").parse_args()
    arguments = ["protocol=single_beat", *SMALL * (given.budget == "small")]
    study, corpus = settings("benchmark", arguments), MITDB(given.root)
    training, held_out = corpus.beats("train"), corpus.beats("val")
    generated = Cohort(**study["cohort"]).beats(ecgsynth.load(given.generator), 0)
    classifier = train_beat_classifier(BeatClassifierConfig(**study["classifier"]), [TrainingSet.uniform(training)], 0)
    rows = []
    for source, judged, described in (
        ("real", held_out, joined([training, held_out])),
        ("generated", generated, generated),
    ):
        predicted = probabilities(classifier, judged).argmax(axis=1)
        for kind, name in enumerate(BEAT_CLASSES[:4]):
            in_class = judged.classes == kind
            row = {"beats": source, "class": name, "judged": int(in_class.sum())}
            row["recall"] = float((predicted[in_class] == kind).sum() / max(1, in_class.sum()))
            rows.append(row | variety(described.rows(described.classes == kind)))
    command = "python -m scripts.results.table_cohort data/mitdb runs/benchmark/generator"
    add_rows(budgeted("augmentation_cohort", given.budget), command, rows, ("beats", "class"))


def variety(beats: BeatSet) -> dict[str, object]:
    numbers, counts = np.unique(beats.records, return_counts=True)
    patients = [beats.rows(beats.records == number) for number in numbers[counts >= LEAST_BEATS]]
    if not patients:
        return {"patients": 0}
    shapes = [(one.signals - one.medians) / one.medians.std(axis=1, keepdims=True) for one in patients]
    earliness = [1 - np.exp(np.median(one.timing[:, BEFORE_OVER_LONG])) for one in patients]
    figures = {
        "shape_rms": np.median([np.sqrt(np.mean(one**2)) for one in shapes]),
        "shape_sd_between_patients": np.std([one.mean(axis=0) for one in shapes], axis=0).mean(),
        "shape_sd_within_patient": np.median([one.std(axis=0).mean() for one in shapes]),
    } | {f"earliness_p{share}": np.percentile(earliness, share) for share in (10, 50, 90)}
    return {"patients": len(patients)} | {name: float(value) for name, value in figures.items()}


if __name__ == "__main__":
    main()
