"""Do generated 12-lead records help a classifier of PTB-XL's rare statements? In results/rare_statements.csv.

python -m scripts.results.table_rare_statements data/ptbxl [--generator runs/a] [--split val]

A statement is rare if under 1% of the training records have it. The classifier is the encoder's network, with as many
steps in every arm. Half of the generated records take the labels of its own real ones, and half those of its own real
ones with a rare statement. A row says how many real records the generator learnt from: with more than the classifier,
the gain may be those records', passed on.
"""

import numpy as np
import torch

import ecgsynth
from ecgsynth.core.statements import multi_hot
from ecgsynth.data import PTBXLDataModule
from ecgsynth.evaluation import tstr
from ecgsynth.evaluation.metrics.conditioning import auroc_by_label
from ecgsynth.evaluation.reference import RecordSubset
from ecgsynth.evaluation.sources import GeneratorSource
from ecgsynth.generators.registry import weights_digest
from scripts.results.result_rows import add_row, budgeted, table_arguments

RARE, LEAST_TESTED = 0.01, 3
BUDGETS = {"full": (4000, 800, 3, [0.1, 1]), "small": (100, 20, 1, [0.02])}  # generated, steps, seeds, real shares


def main() -> None:
    parser = table_arguments(__doc__, "root")
    parser.add_argument("--generator", default="hybrid")
    parser.add_argument("--split", default="test", choices=("test", "val"))
    parser.add_argument("--shares", nargs="+", type=float)
    given = parser.parse_args()
    (generated, steps, seeds, shares), data = BUDGETS[given.budget], PTBXLDataModule(given.root)
    training, generator = data.records("train"), ecgsynth.load(given.generator)
    test = tstr.labelled_examples(RecordSubset(data.records(given.split), True))
    targets = torch.stack([stated for _, stated in test])
    tested = (targets.sum(dim=0) >= LEAST_TESTED).numpy()
    rare = np.mean([multi_hot(one.diagnoses) for one in training.conditions], axis=0) < RARE
    for share in given.shares or shares:
        chosen, rng = RecordSubset(training, True, round(share * len(training))), np.random.default_rng(0)
        having = [one for one in chosen.conditions if (multi_hot(one.diagnoses) & rare).any()]
        asked = [own[i] for own in (chosen.conditions, having) for i in rng.integers(len(own), size=generated // 2)]
        real = tstr.labelled_examples(chosen)
        made = tstr.labelled_examples(GeneratorSource(generator).records(asked, data.preparation, 0))
        for seed in range(seeds):
            for added in ([], made):
                network = tstr.fit_classifier(real + added, steps, seed)
                areas = auroc_by_label(tstr.predictions(network, test)[:, 0, :-1], targets).numpy()
                row = {"arm": f"{share:.0%} real" + " + generated" * bool(added), "seed": seed}
                row |= {"rare_auroc": float(areas[tested & rare].mean()), "auroc": float(areas[tested].mean())}
                row |= {"rare_statements": int((tested & rare).sum()), "real": len(real), "generated": len(added)}
                row["generator_learnt_from"] = generator.training["records"] if added else None
                row |= {"weights": weights_digest(given.generator) if added else None, "split": given.split}
                command = "python -m scripts.results.table_rare_statements data/ptbxl"
                add_row(budgeted("rare_statements", given.budget), command, row, ("arm", "seed", "split"))


if __name__ == "__main__":
    main()
