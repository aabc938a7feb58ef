"""How much time a rule-built finding adds to a record of 10 s and 12 leads, in results/findings_speed.csv.

python -m scripts.speed.benchmark_findings

The patients are in sinus rhythm at 70 bpm. Times are medians of CPU time, and the requests take turns.
"""

import time
from functools import partial

import ecgsynth
from ecgsynth.generators.base import Generator
from ecgsynth.studies.reproduce.speed import milliseconds
from scripts.results.result_rows import add_rows

FINDINGS = {"stemi": True, "st_depression": 0.2, "potassium": 7.5, "temperature": 28}
FINDINGS |= dict.fromkeys(("brugada", "pericarditis", "early_repolarisation", "wellens"), True)
RECORDS = 8  # in a call


def generate(generator: Generator, findings: dict | None, seed: int) -> None:
    generator.generate(RECORDS, seed=seed, diagnoses=["SR"], heart_rate=70, findings=findings)


def main() -> None:
    for name, repeats in {"hybrid": 7, "lead_matrix": 21, "gaussian": 21}.items():
        generator = ecgsynth.load(name).with_leads(12)
        asked = {"none": None} | {key: {key: value} for key, value in FINDINGS.items()}
        times = milliseconds(
            {key: partial(generate, generator, one) for key, one in asked.items()}, repeats, time.process_time
        )
        plain = times.pop("none") / RECORDS
        added = [ms / RECORDS - plain for ms in times.values()]
        row = {
            "generator": name,
            "plain_ms": plain,
            "mean_added_ms": sum(added) / len(added),
            "most_added_ms": max(added),
        }
        row["mean_added_share"] = row["mean_added_ms"] / plain
        add_rows("findings_speed", "python -m scripts.speed.benchmark_findings", [row], ["generator"])


if __name__ == "__main__":
    main()
