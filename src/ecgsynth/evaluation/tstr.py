"""Train on synthetic, test on real (TSTR), and the reverse (TRTS), with a classifier of the 71 statements."""

import hashlib
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ecgsynth.core.leads import LEADS
from ecgsynth.core.record import Record
from ecgsynth.core.statements import STATEMENTS
from ecgsynth.core.version import __version__
from ecgsynth.evaluation.comparison import MAX_REFERENCE, Comparison, Experiment, Outcome, Skipped
from ecgsynth.evaluation.encoding import WINDOW, Classifier, Example, classifier_input, statement_targets
from ecgsynth.evaluation.metrics.bootstrap import SHARE, Score, Scores, estimate, require_count
from ecgsynth.evaluation.metrics.conditioning import StatementAUROC
from ecgsynth.evaluation.reference import RecordSubset
from ecgsynth.evaluation.sources import GeneratorSource
from ecgsynth.evaluation.supervised import Supervised, fit, isolated_training
from ecgsynth.measurement.shipped import load_network, save_network

REVISION = 1  # raise it when training changes, so that cached classifiers are trained again
SHAPE: dict[str, Any] = {"widths": [48, 64, 96, 96, 128, 128], "features": 128}
_BATCH_SIZE = 128

MIN_RECORDS = 100
# The lead-matrix paper's second class: atrial fibrillation and blocks.
_ARRHYTHMIA = [STATEMENTS.index(code) for code in ("AFIB", "1AVB", "2AVB", "3AVB", "CLBBB", "CRBBB")]
_MIN_PER_CLASS = 5


def train_classifier(signals: Sequence[Tensor], targets: Tensor, steps: int, seed: int) -> Classifier:
    """Train a Classifier on random crops, with random gains and lead dropout.

    Args:
        signals: each (12, T) in mV at 100 Hz.
        targets: (records, outputs); 0, 1, or NaN for unknown.
    """
    rng = np.random.default_rng(seed)
    # A record with a rare label is drawn more often: macro AUROC counts every label alike.
    known = targets.nan_to_num()
    rarity = (known / known.mean(dim=0).clamp(min=1e-6) ** 0.3).amax(dim=1).clamp(min=1).double().numpy()
    probabilities = rarity / rarity.sum()

    def crop(signal: Tensor) -> Tensor:
        if signal.shape[1] < WINDOW:
            signal = signal.repeat(1, -(-WINDOW // signal.shape[1]))
        start = rng.integers(signal.shape[1] - WINDOW + 1)
        return signal[:, start : start + WINDOW]

    def batch() -> tuple[Tensor, Tensor]:
        indices = rng.choice(len(signals), _BATCH_SIZE, p=probabilities)
        x = torch.stack([crop(signals[i]) for i in indices]).float()
        gains = (0.08 * torch.randn(len(x), 1, 1) + 0.08 * torch.randn(*x.shape[:2], 1)).exp()
        return x * gains * (torch.rand_like(gains) > 0.08), targets[indices]

    def loss(batch: tuple[Tensor, Tensor]) -> Tensor:
        x, y = batch
        terms = F.binary_cross_entropy_with_logits(network(x)[1].float(), y.nan_to_num(), reduction="none")
        return (terms * y.isfinite()).sum(dim=1).mean()

    with isolated_training(seed):
        network = Classifier(targets.shape[1], **SHAPE)
        network.get_parameter("head.1.bias").data = targets.nanmean(dim=0).nan_to_num().logit(eps=1e-4)
        fit(Supervised(network, loss, steps, lr=6e-3, decay=0.15), batch, "Training a classifier")
    return network


def with_labels(examples: Sequence[Example]) -> list[Example]:
    """The examples whose statements are known."""
    return [example for example in examples if example[1].isfinite().all()]


def labelled_examples(records: Iterable[tuple[Record, float]]) -> list[Example]:
    """An example for each record that has labels and 12 leads."""
    return with_labels(
        [(classifier_input(record), statement_targets(record)) for record, _ in records if record.leads == LEADS]
    )


def tstr_scores(
    synthetic: Sequence[Example],
    real: Sequence[Example],
    synthetic_test: Sequence[Example],
    real_test: Sequence[Example],
    steps: int,
    seed: int,
    cache: Path | None = None,
) -> tuple[Scores, Scores]:
    """Train one classifier on `synthetic` and one on `real` examples, with equal numbers of examples and steps.

    Returns the TSTR and TRTS scores, and the scores of training and testing on real records.
    `cache` is a folder that keeps the classifier of the real examples.
    """
    size = min(len(synthetic), len(real))
    on_synthetic = fit_classifier(synthetic[:size], steps, seed)
    on_real = cached_classifier(real[:size], steps, seed, cache)
    scores, real_scores = classifier_scores(on_synthetic, real_test), classifier_scores(on_real, real_test)
    scores["trts_auroc"] = classifier_scores(on_real, synthetic_test)["tstr_auroc"]
    real_scores["trts_auroc"] = real_scores["tstr_auroc"]
    return scores, real_scores


def full_size_scores(
    synthetic: Sequence[Example],
    real: Sequence[Example],
    real_test: Sequence[Example],
    steps: int,
    seed: int,
    cache: Path | None = None,
) -> tuple[Scores, Scores]:
    """Train three classifiers for the same steps: on `synthetic`, on `real`, and on both together.

    Returns the AUROC of the first and the last with their gaps, and beside each AUROC that of the real examples alone.
    """
    auroc = StatementAUROC().summary
    real_rows = predictions(cached_classifier(real, steps, seed, cache), real_test)[..., :-1]
    scores, real_scores, real_score = {}, {}, estimate(auroc, real_rows, bounds=SHARE)
    for name, examples in (("full_tstr", synthetic), ("full_both", [*real, *synthetic])):
        rows = predictions(fit_classifier(examples, steps, seed), real_test)[..., :-1]
        scores[f"{name}_auroc"], real_scores[f"{name}_auroc"] = estimate(auroc, rows, bounds=SHARE), real_score
        paired = torch.stack([rows, real_rows], dim=1)
        scores[f"{name}_gap"] = estimate(lambda both: auroc(both[:, 0]) - auroc(both[:, 1]), paired, bounds=(-1, 1))
    return scores, real_scores


def _targets(examples: Sequence[Example]) -> Tensor:
    """The statements, and a last column: 1 for an arrhythmia, 0 for normal and NaN for neither."""
    statements = torch.stack([targets for _, targets in examples])
    normal = torch.where(statements[:, STATEMENTS.index("NORM")] == 1, 0.0, torch.nan)
    return torch.column_stack([statements, torch.where(statements[:, _ARRHYTHMIA].any(dim=1), 1.0, normal)])


def fit_classifier(examples: Sequence[Example], steps: int, seed: int) -> Classifier:
    """Train a classifier of the 71 statements and of arrhythmia against normal."""
    return train_classifier([signal for signal, _ in examples], _targets(examples), steps, seed)


def cached_classifier(examples: Sequence[Example], steps: int, seed: int, cache: Path | None) -> Classifier:
    """`fit_classifier`, trained once for each set of arguments and then read from the folder `cache`."""
    if cache is None:
        return fit_classifier(examples, steps, seed)
    digest = hashlib.sha256(repr((__version__, REVISION, SHAPE, steps, seed)).encode())
    for signal, targets in examples:
        digest.update(signal.numpy().tobytes() + targets.numpy().tobytes())
    path = cache / f"classifier-{digest.hexdigest()[:16]}.safetensors"
    if not path.exists():
        shape, training = {"outputs": len(STATEMENTS) + 1, **SHAPE}, {"records": len(examples), "steps": steps}
        save_network(fit_classifier(examples, steps, seed), path, shape, training)
    return load_network(Classifier, path)


def predictions(network: Classifier, examples: Sequence[Example]) -> Tensor:
    """(records, 2, 72): probabilities and targets."""
    if not examples:
        return torch.zeros(0, 2, len(STATEMENTS) + 1)
    batches = [network.read([signal for signal, _ in examples[i : i + 64]])[1] for i in range(0, len(examples), 64)]
    return torch.stack([torch.cat(batches), _targets(examples)], dim=1)


def classifier_scores(network: Classifier, examples: Sequence[Example]) -> dict[str, Score]:
    """Macro AUROC over the statements, and F1 of the classes normal and arrhythmia."""
    rows = predictions(network, examples)
    two_classes = rows[rows[:, 1, -1].isfinite(), :, -1]
    return {
        "tstr_auroc": estimate(StatementAUROC().summary, rows[..., :-1], bounds=SHARE),
        "f1_normal": estimate(partial(f1, False), two_classes, bounds=SHARE),
        "f1_arrhythmia": estimate(partial(f1, True), two_classes, bounds=SHARE),
    }


def f1(positive: bool, rows: Tensor) -> Tensor:
    """F1 of arrhythmia if `positive`, else of normal. `rows` (records, 2) holds the probability and the target."""
    predicted, truth = ((rows > 0.5) == positive).unbind(dim=1)
    require_count(int(min(truth.sum(), (~truth).sum())), _MIN_PER_CLASS, "test records of each class")
    return 2 * (predicted & truth).sum() / (predicted.sum() + truth.sum())


def _real_test(comparison: Comparison) -> list[Example]:
    return labelled_examples(RecordSubset(comparison.subset.cached, True, MAX_REFERENCE))


def _small(comparison: Comparison) -> Outcome:
    config, reference = comparison.config, comparison.reference
    training = reference.select("train", True, config.classifier_records)
    if training is None or len(training) < MIN_RECORDS:
        raise Skipped(f"needs at least {MIN_RECORDS} real training records, and has {len(training or ())}")
    synthetic = synthetic_test = with_labels(comparison.generated_features.classifier_examples)
    if isinstance(comparison.source, GeneratorSource) and synthetic_test:
        synthetic = labelled_examples(comparison.generated_like(training))
    real = labelled_examples(RecordSubset(training.cached, True, len(synthetic)))
    if (size := min(len(synthetic), len(real))) < MIN_RECORDS:
        raise Skipped(f"needs at least {MIN_RECORDS} labelled 12-lead records, and has {size}")
    real_test = _real_test(comparison)
    scores = tstr_scores(
        synthetic, real, synthetic_test, real_test, config.classifier_steps, config.seed, reference.cache
    )
    return Outcome(*scores, counts={"classifier_training": size, "classifier_test": len(real_test)})


def _full_size(comparison: Comparison) -> Outcome:
    """A generator makes as many records as the training split has; a set of records gives up to as many."""
    config, source, training = comparison.config, comparison.source, comparison.reference.select("train", True)
    real, real_test, synthetic = labelled_examples(training or ()), _real_test(comparison), []
    if training and real_test and len(real) >= MIN_RECORDS:
        if isinstance(source, GeneratorSource):
            synthetic = labelled_examples(comparison.generated_like(training))
        else:
            synthetic = labelled_examples(comparison.generated(min(len(source.stored), len(training))))
    if len(synthetic) < MIN_RECORDS:
        raise Skipped(
            f"needs {MIN_RECORDS} labelled 12-lead records of each kind to train on, and a labelled reference"
        )
    scores = full_size_scores(
        synthetic, real, real_test, config.full_size_steps, config.seed, comparison.reference.cache
    )
    return Outcome(*scores, counts={"full_size_generated": len(synthetic), "full_size_real": len(real)})


SMALL, FULL_SIZE = Experiment(_small), Experiment(_full_size)
