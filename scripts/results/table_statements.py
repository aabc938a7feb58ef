"""How well the hybrid makes each statement, in results/statements.csv. The weak ones are written into the weights'
header, from which `generate` warns of them.

python -m scripts.results.table_statements data/ptbxl [--weights runs/a]

Records are generated for the labels of fold 9, and again for those of a rare statement until it has 32. The frozen
encoder reads them, and the real ones. Where a statement has a rule, both are also measured against that, in
results/statement_rules.csv; the real records for this are those of folds 1 to 9.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import torch

from ecgsynth import STATEMENTS, Record, measure
from ecgsynth.core.criteria import LIMITS
from ecgsynth.data.corpus import at_most, spread
from ecgsynth.evaluation.encoding import encode, statement_targets
from ecgsynth.evaluation.metrics.conditioning import auroc_by_label
from ecgsynth.generators.registry import find_weights, weights_digest
from ecgsynth.signal.peaks import windows
from ecgsynth.storage.tensors import load_arrays, save_arrays
from ecgsynth.waveform.voltages import LOW_CHEST_MV, LOW_LIMB_MV, SOKOLOW_LYON_MV, VOLTAGE_STATEMENTS, voltages
from scripts.results.hybrid_scoring import Setup, generated_like
from scripts.results.result_rows import add_rows

BACKGROUND, LEAST_MADE = 1000, 32
MOST_SHORTFALL = 0.03  # of the AUROC, below that on real records
MEASURED = 48  # records with a statement that has a rule
RULES = {
    "LVOLT": f"QRS under {LOW_LIMB_MV:g} mV in all limb leads, or under {LOW_CHEST_MV:g} mV in all chest leads",
    "HVOLT": f"Sokolow-Lyon index of {SOKOLOW_LYON_MV:g} mV or more",
    "LNGQT": "QTc of 450 ms or more",
    "LPR": "PR of 200 ms or more",
    "1AVB": "PR of 200 ms or more",
}


def read(records: Sequence[Record]) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """For each statement: its records, their AUROC, and their mean probability."""
    parts = [encode([records[i] for i in part])[1] for part in np.array_split(range(len(records)), 32)]
    probabilities, targets = torch.cat(parts), torch.stack(list(map(statement_targets, records)))
    counts = targets.sum(dim=0)
    return counts, auroc_by_label(probabilities, targets), (probabilities * targets).sum(dim=0) / counts


def weakness(trained: int, auroc: float, real_auroc: float, stand_ins: Sequence[str]) -> str:
    if stand_ins:
        return f"only {trained} training records have it, so it is drawn as {' with '.join(stand_ins)}"
    if auroc < real_auroc - MOST_SHORTFALL:
        return f"a classifier finds it at an AUROC of {auroc:.2f}, and at {real_auroc:.2f} in real records"
    return ""


def meets_rule(code: str, record: Record) -> bool:
    """A record in which the measure cannot be taken does not meet it."""
    found = measure(record, warn=False)
    if code not in VOLTAGE_STATEMENTS:
        name = "qtc_ms" if code == "LNGQT" else "pr_ms"
        return bool(getattr(found, name) >= LIMITS[name][code][0])
    reach = round(0.07 * record.fs)
    limb, chest, index = voltages(np.median(windows(record.signal, found.r_peaks, reach, reach), axis=1))
    return limb < LOW_LIMB_MV or chest < LOW_CHEST_MV if code == "LVOLT" else index >= SOKOLOW_LYON_MV


def rule_rows(setup: Setup) -> Iterator[dict[str, object]]:
    """Generated records get the labels of the real ones."""
    splits = (setup.data.records("train"), setup.real)
    for code, rule in RULES.items():
        having = [(split, i) for split in splits for i, one in enumerate(split.conditions) if code in one.diagnoses]
        real = [split[i] for split, i in at_most(having, MEASURED)]
        made = generated_like(setup.generator, [record.condition for record in real])
        sets = {"generated": made, "real": real}
        shares = {name: float(np.mean([meets_rule(code, one) for one in records])) for name, records in sets.items()}
        yield {"statement": code, "rule": rule, "records": len(real)} | shares


def main() -> None:
    setup = Setup(__doc__, ["val"])
    listed, population = setup.real.conditions, setup.generator.population
    conditions = [listed[i] for i in spread(len(listed), BACKGROUND)]
    for code in STATEMENTS:
        having = [one for one in listed if code in one.diagnoses]
        lacking = LEAST_MADE - sum(code in one.diagnoses for one in conditions)
        conditions += [having[i % len(having)] for i in range(lacking)]
    made, real = read(generated_like(setup.generator, conditions)), read(setup.real)
    rows = []
    for k, (code, trained) in enumerate(zip(STATEMENTS, population.counts @ population.statements, strict=True)):
        auroc, strength = float(made[1][k]), float(made[2][k] / real[2][k])
        row = {"statement": code, "trained_on": int(trained), "generated": int(made[0][k]), "real": int(real[0][k])}
        row |= {"auroc": auroc, "real_auroc": float(real[1][k]), "strength": strength}
        stand_ins = next((others for one, *others in setup.generator.model.config["stand_ins"] if one == code), [])
        rows.append(row | {"weakness": weakness(trained, auroc, row["real_auroc"], stand_ins)})

    arrays, header = load_arrays(path := find_weights(setup.weights), "weights")
    header["training"]["weak_statements"] = {row["statement"]: row["weakness"] for row in rows if row["weakness"]}
    save_arrays(path, "weights", arrays, header)
    labels = setup.labels | {"weights": weights_digest(setup.weights)}
    command = "python -m scripts.results.table_statements data/ptbxl"
    add_rows("statements", command, [row | labels for row in rows], key=["statement"])
    add_rows("statement_rules", command, [row | labels for row in rule_rows(setup)], key=["statement"])


if __name__ == "__main__":
    main()
