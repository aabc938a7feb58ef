"""Evaluate a generator against a corpus, and add its figures and those of real records to results/generation.csv.

python scripts/table_generation.py data/ptbxl report/ [key=value ...]
python scripts/table_generation.py data/mimic report/ data=mimic data.shares=[0,0.5,0.5]
"""

import argparse
import json
from pathlib import Path

from result_rows import add_row

from ecgsynth.cli.main import main as ecgsynth_main

# The hybrid paper's. Its FID has another, unnamed encoder and its PRD no stated pairing, so neither compares.
PAPER = {
    "ptbxl": {"paper_fid": 0.052, "paper_prd": 10.8, "paper_corr_i_ii": 0.89, "paper_mse_bio": 0.084},
    "mimic": {"paper_fid": 0.068, "paper_prd": 16, "paper_qt_normal_share": 0.894},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("root")
    parser.add_argument("out", type=Path)
    parser.add_argument("settings", nargs="*", help="of `ecgsynth evaluate`")
    arguments = parser.parse_args()
    if ecgsynth_main(["evaluate", f"data.root={arguments.root}", f"out={arguments.out}", *arguments.settings]):
        raise SystemExit(1)
    results = json.loads((arguments.out / "metrics.json").read_text(encoding="utf-8"))
    command = " ".join(
        [f"python scripts/table_generation.py data/{results['data']['corpus']} report/", *arguments.settings]
    )
    shared = {
        "corpus": results["data"]["corpus"],
        "split": results["data"]["split"],
        "records": results["records"]["fid"],
        "encoder": results["encoder"],
        "delineator": results["delineator"],
    }
    subject = {"generator": results["subject"]["name"], "weights": results["subject"].get("weights")}
    paper = PAPER.get(results["data"]["corpus"], {}) if subject["generator"] == "hybrid" else {}
    add_row("generation", command, subject | shared | results["metrics"] | paper)
    add_row("generation", command, {"generator": "real"} | shared | results["real"])


if __name__ == "__main__":
    main()
