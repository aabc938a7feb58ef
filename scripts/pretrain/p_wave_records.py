"""Records whose rhythm is known, for fitting and scoring the decision whether there is a PR interval."""

import ast
import csv
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

import ecgsynth
from ecgsynth import Record

# A record's rhythm is the first of these that it has a statement of. Those named None are left out.
PTBXL = {
    "complete_block": {"3AVB"},
    None: {"PACE", "2AVB", "PSVT", "SVTAC"},
    "afib": {"AFIB"},
    "flutter": {"AFLT"},
    "sinus": {"SR", "SBRAD", "STACH", "SARRH"},
}
CHAPMAN = {
    "complete_block": {"27885002"},
    "afib": {"164889003"},
    "flutter": {"164890007"},
    "sinus": {"426783006", "426177001", "427084000", "427393009"},
}
CINC = {"afib": {"A"}, "sinus": {"N"}}

Labelled = Iterator[tuple[str, Record]]


def _rhythm(statements: Collection[str], rhythms: Mapping[str | None, set[str]]) -> str | None:
    return next((name for name, codes in rhythms.items() if codes.intersection(statements)), None)


def _read(stem: Path) -> Record:
    stored = wfdb.rdrecord(str(stem))
    return Record(stored.p_signal.T, stored.fs, ecgsynth.LEADS[: stored.n_sig])


def ptbxl(root: Path, folds: Collection[int], most: int) -> Labelled:
    """At most so many records of each rhythm, each at its highest rate."""
    table, counts = pd.read_csv(root / "ptbxl_database.csv"), Counter[str]()
    for one in table[table.strat_fold.isin(folds)].sample(frac=1, random_state=0).itertuples():
        if (rhythm := _rhythm(ast.literal_eval(one.scp_codes), PTBXL)) and counts[rhythm] < most:
            counts[rhythm] += 1
            name = one.filename_hr if (root / f"{one.filename_hr}.hea").exists() else one.filename_lr
            yield rhythm, _read(root / name)


def chapman(root: Path) -> Labelled:
    for header in sorted(root.rglob("*.hea")):
        (codes,) = (line[4:].strip().split(",") for line in header.read_text().splitlines() if line.startswith("#Dx:"))
        if rhythm := _rhythm(codes, CHAPMAN):
            yield rhythm, _read(header.with_suffix(""))


def cinc2017(root: Path, test: bool) -> Labelled:
    """The test records are those whose numbers leave 2 or 3 when divided by 4."""
    for name, label in csv.reader((root / "REFERENCE-v3.csv").read_text().splitlines()):
        if (rhythm := _rhythm([label], CINC)) and (int(name[1:]) % 4 >= 2) == test:
            yield rhythm, _read(root / name)


def generated(name: str, counts: Mapping[str, int], seed: int, **options: object) -> Labelled:
    """So many records of each rhythm. `options` are those of `generate`."""
    generator = ecgsynth.load(name, **({"leads": 12} if name == "gaussian" else {}))
    for k, (rhythm, count) in enumerate(counts.items()):
        for record in generator.generate(count, rhythm=rhythm, seed=100 * seed + k, **options):
            yield rhythm, Record(record.signal, record.fs, record.leads)


def one_lead(record: Record, row: int) -> Record:
    return Record(np.array(record.signal[[row]]), record.fs, (record.leads[row],))
