"""How well the hybrid makes each statement, in results/statements.csv. The weak ones are written into the weights'
header, from which `generate` warns of them.

python -m scripts.results.table_statements data/ptbxl [--weights runs/a]

Records are generated for the labels of fold 9, and again for those of a rare statement until it has 32. The frozen
encoder reads them, and the real ones.
"""

from collections.abc import Sequence

import numpy as np
import torch

from ecgsynth import STATEMENTS, Record
from ecgsynth.data.corpus import spread
from ecgsynth.evaluation.encoding import encode, statement_targets
from ecgsynth.evaluation.metrics.conditioning import auroc_by_label
from ecgsynth.generators.registry import find_weights, weights_digest
from ecgsynth.storage.tensors import load_arrays, save_arrays
from scripts.results.hybrid_scoring import Setup, generated_like
from scripts.results.result_rows import add_rows

BACKGROUND, LEAST_MADE = 1000, 32
LEAST_AUROC, LEAST_STRENGTH, LEAST_TRAINED = 0.85, 0.5, 20


def read(records: Sequence[Record]) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """For each statement: its records, their AUROC, and their mean probability."""
    parts = [encode([records[i] for i in part])[1] for part in np.array_split(range(len(records)), 32)]
    probabilities, targets = torch.cat(parts), torch.stack(list(map(statement_targets, records)))
    counts = targets.sum(dim=0)
    return counts, auroc_by_label(probabilities, targets), (probabilities * targets).sum(dim=0) / counts


def weakness(trained: int, auroc: float, strength: float) -> str:
    if auroc < LEAST_AUROC:
        return f"a classifier finds it at an AUROC of only {auroc:.2f}"
    if strength < LEAST_STRENGTH:
        return f"a classifier gives it {strength:.0%} of the probability that it gives in real records"
    return f"it learnt it from only {trained} records" if trained < LEAST_TRAINED else ""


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
        rows.append(row | {"weakness": weakness(trained, auroc, strength)})

    arrays, header = load_arrays(path := find_weights(setup.weights), "weights")
    header["training"]["weak_statements"] = {row["statement"]: row["weakness"] for row in rows if row["weakness"]}
    save_arrays(path, "weights", arrays, header)
    labels = setup.labels | {"weights": weights_digest(setup.weights)}
    add_rows("statements", "python -m scripts.results.table_statements data/ptbxl", [row | labels for row in rows])


if __name__ == "__main__":
    main()
