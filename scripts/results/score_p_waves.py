"""Count the records for which `measure` gives a PR interval, by rhythm, and write results/p_waves.csv.

python -m scripts.results.score_p_waves data

The folder holds ptbxl/, chapman/ and cinc2017/. fit_p_waves.py reads none of the records that are scored.
"""

import argparse
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import ecgsynth
from scripts.pretrain.p_wave_records import Labelled, chapman, cinc2017, generated, one_lead, ptbxl
from scripts.results.result_rows import add_rows

COUNTS = {"sinus": 50, "afib": 100, "complete_block": 100, "junctional": 100}


def count_rows(source: str, records: Labelled) -> Iterator[dict[str, object]]:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for rhythm, record in records:
        views = (
            {"twelve_leads": record, "one_lead": one_lead(record, 1)} if len(record.leads) > 1 else {"one_lead": record}
        )
        found = {name: int(math.isfinite(ecgsynth.measure(view, warn=False).pr_ms)) for name, view in views.items()}
        counts[rhythm].update({"records": 1, **found})
    for rhythm, row in counts.items():
        yield {"source": source, "rhythm": rhythm, **row}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("root", type=Path)
    root = parser.parse_args().root
    sources = {
        "PTB-XL, fold 9": ptbxl(root / "ptbxl", [9], 600),
        "Chapman": chapman(root / "chapman"),
        "CinC 2017": cinc2017(root / "cinc2017", test=True),
        **{name: generated(name, COUNTS, 9) for name in ("hybrid", "lead_matrix", "gaussian")},
    }
    rows = [row for source, records in sources.items() for row in count_rows(source, records)]
    add_rows("p_waves", "python -m scripts.results.score_p_waves data", rows, ("source", "rhythm"))


if __name__ == "__main__":
    main()
