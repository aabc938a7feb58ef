"""Evaluate a generator on PTB-XL, and add its figures and those of real records to results/generation.csv.

python scripts/table_generation.py data/ptbxl report/ [key=value ...]
"""

import argparse
import json
from pathlib import Path

from result_rows import add_row

from ecgsynth.cli.main import main as ecgsynth_main


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("root")
    parser.add_argument("out", type=Path)
    parser.add_argument("settings", nargs="*", help="of `ecgsynth evaluate`")
    arguments = parser.parse_args()
    if ecgsynth_main(["evaluate", f"data.root={arguments.root}", f"out={arguments.out}", *arguments.settings]):
        raise SystemExit(1)
    results = json.loads((arguments.out / "metrics.json").read_text(encoding="utf-8"))
    command = " ".join(["python scripts/table_generation.py data/ptbxl report/", *arguments.settings])
    shared = {"split": results["data"]["split"], "records": results["records"]["fid"], "encoder": results["encoder"]}
    subject = {"generator": results["subject"]["name"], "weights": results["subject"].get("weights")}
    add_row("generation", command, subject | shared | results["metrics"])
    add_row("generation", command, {"generator": "real"} | shared | results["real"])


if __name__ == "__main__":
    main()
