"""Signs that a generator copies its training records."""

from torch import Tensor

from ecgsynth.core.leads import INDEPENDENT
from ecgsynth.evaluation.comparison import Comparison, Experiment, Outcome, Skipped
from ecgsynth.evaluation.metrics.base import AnalysedRecord
from ecgsynth.evaluation.metrics.bootstrap import POSITIVE, SHARE, Score, Scores, estimate, median
from ecgsynth.evaluation.metrics.cycles import NearestRecord

_COPY_QUANTILE = 0.01


def independent_cycle(one: AnalysedRecord) -> Tensor:
    """The mean cycle in the eight independent leads."""
    return one.cycle[list(INDEPENDENT)]


def nearest_distances(cycles: Tensor, training_cycles: Tensor) -> Tensor:
    """The distance to the nearest training record, for each record that has a beat."""
    metric = NearestRecord(training_cycles)
    if len(cycles):
        metric.update(cycles)
    distances = metric.values()
    return distances[distances.isfinite()]


def privacy_scores(distances: Tensor, unseen: Tensor) -> Scores:
    """Signs of copying, from the `nearest_distances` of the scored records and of real ones unseen in training."""

    def copy_share(values: Tensor, real_values: Tensor) -> Tensor:
        return (values < real_values.quantile(_COPY_QUANTILE)).float().mean()

    scores = {"nearest_distance": estimate(median, distances, bounds=POSITIVE)}
    least = round(1 / _COPY_QUANTILE)
    too_few = Score(message=f"needs at least {least} unseen real records, and has {len(unseen)}")
    scores["copy_share"] = estimate(copy_share, distances, unseen, bounds=SHARE) if len(unseen) >= least else too_few
    return scores


def _run(comparison: Comparison) -> Outcome:
    if comparison.reference.is_dealt_otherwise:  # copies of the training records that are elsewhere would be missed
        raise Skipped("needs the training split that the generator had; use its data.shares")
    training = comparison.reference.training_cycles()
    if training is None:
        raise Skipped("needs the training split")
    if not len(training):
        raise Skipped("needs the training split, in 12 leads")
    generated = nearest_distances(comparison.generated_features[independent_cycle], training)
    unseen = nearest_distances(comparison.reference_features[independent_cycle], training)
    details = {"nearest_distances": (generated, unseen)}
    return Outcome(privacy_scores(generated, unseen), privacy_scores(unseen, unseen), details=details)


NEAREST_TRAINING_RECORD = Experiment(_run, independent_cycle)
