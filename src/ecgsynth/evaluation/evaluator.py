"""One whole evaluation: every metric of the generated records, beside what other real records get."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from functools import partial
from itertools import count
from typing import Any

from torch import Tensor

from ecgsynth.core.record import Record
from ecgsynth.core.statements import STATEMENTS
from ecgsynth.core.version import __version__
from ecgsynth.data.corpus import spread
from ecgsynth.data.training_records import TRAINING_RECORDS
from ecgsynth.evaluation import discrimination, scoring, tstr
from ecgsynth.evaluation.bootstrap import Score
from ecgsynth.evaluation.config import MAX_SCORED, EvaluationConfig
from ecgsynth.evaluation.discrimination import SignalViews
from ecgsynth.evaluation.encoding import ENCODER
from ecgsynth.evaluation.features import RecordFeatures
from ecgsynth.evaluation.metric_info import METRIC_INFO, OPTIONAL_INFO
from ecgsynth.evaluation.metrics.conditioning import auroc_by_label
from ecgsynth.evaluation.reconstruction import fidelity
from ecgsynth.evaluation.reference import RecordSubset, Reference
from ecgsynth.evaluation.scoring import Scores
from ecgsynth.evaluation.sources import GeneratorSource, RecordSetSource
from ecgsynth.evaluation.spectra import spectral_curves, spectral_scores
from ecgsynth.evaluation.split_balance import split_balance
from ecgsynth.generators.request import MAX_RECORDS
from ecgsynth.measurement.shipped import DELINEATOR, identity
from ecgsynth.nn.threads import one_blas_thread
from ecgsynth.storage.progress import progress
from ecgsynth.storage.score_files import FORMAT_VERSIONS, METRICS

_MAX_REFERENCE = 5000
_MIN_RECORDS_WITH_STATEMENT = 5
_PRIVACY_KEYS = ("nearest_distance", "copy_share")
_NOT_QUICK_KEYS = ("prd_denoised", "mse_denoised", "cosine_denoised", *tstr.KEYS, *_PRIVACY_KEYS)


class Evaluation:
    """Computes every metric when it is constructed. It uses no collective operation, so one rank can run it alone.

    Attributes:
        scores, real_scores: of the generated records, and of the baseline's real records.
        generated_features, reference_features: the per-record values behind them.
        nearest_distances: to the nearest training record, of the generated and of the reference records.
        discriminator_seeds: the AUROC of each seed, of which the scores hold the worst.
        counts: how many records went into each part.
        knows_training: whether all of the generator's training records could be looked for in the reference.
    """

    def __init__(
        self,
        source: GeneratorSource | RecordSetSource,
        reference: Reference,
        config: EvaluationConfig,
        knows_training: bool = True,
    ) -> None:
        self.source, self.reference, self.config, self.knows_training = source, reference, config, knows_training
        limit = config.sample_size or _MAX_REFERENCE
        self.subset = RecordSubset(reference.splits[reference.split], config.upsampled, min(limit, _MAX_REFERENCE))
        self.scores: Scores = {}
        self.real_scores: Scores = {}
        self.nearest_distances: tuple[Tensor, Tensor] | None = None
        self.discriminator_seeds: dict[str, dict[str, list[float | None]]] = {}
        self._views = SignalViews()
        with one_blas_thread():
            self.generated_features = self._extract_generated()
            self.reference_features = _extract(self.subset, len(self.subset), "Measuring the reference records")
            self.counts = {
                "scored": self.generated_features.count,
                "left_out": source.left_out,
                "reference": self.reference_features.count,
                "seen_in_training": reference.splits[reference.split].seen_in_training,
            }
            self._score_distributions()
            self._score_fidelity()
            if config.quick:
                self._skip(_NOT_QUICK_KEYS, "left out by quick=true")
            else:
                self._score_privacy()
                self._score_tstr()
            if config.full_size_steps:
                self._score_full_size()
            if config.discriminator_steps:
                self._score_discriminator()

    def _extract_generated(self) -> RecordFeatures:
        config, preparation = self.config, self.reference.preparation
        if isinstance(self.source, RecordSetSource):
            n = min(len(self.source.stored), config.n or config.sample_size or MAX_SCORED)
            records = self.source.records(n, preparation)
        else:
            n = config.n or len(self.subset)
            conditions = [self.subset.conditions[i] for i in spread(len(self.subset), n)]
            records = self.source.records(conditions, preparation, config.seed, seconds=self.reference.seconds)
        if config.discriminator_steps:
            records = self._with_views_kept(records, n)
        return _extract(records, n, "Scoring records", config.classifier_records)

    def _with_views_kept(self, records: Iterable[tuple[Record, float]], n: int) -> Iterator[tuple[Record, float]]:
        """Pass the `n` records on, and keep some of them, evenly spread, for the discriminator."""
        kept = set(spread(n, min(n, _MAX_REFERENCE)).tolist())
        for i, (record, stored_fs) in enumerate(records):
            if i in kept:
                self._views.add(record, stored_fs)
            yield record, stored_fs

    def _generated_like(self, training: RecordSubset) -> Iterator[tuple[Record, float]]:
        """A generated record with the labels of each of `training`. None of them is among the scored ones."""
        assert isinstance(self.source, GeneratorSource)
        preparation, seconds = self.reference.preparation, self.reference.seconds
        records = self.source.records(training.conditions, preparation, self.config.seed, MAX_RECORDS, seconds)
        return progress(records, len(training), "Generating records to train on")

    def _score_distributions(self) -> None:
        generated = self.generated_features
        n = twelve_leads = len(generated.embeddings.values())
        sets = [(self.scores, generated)]
        limit = min(generated.count, _MAX_REFERENCE)
        if baseline := self.reference.select(self.reference.baseline_split, self.config.upsampled, limit):
            baseline_features = _extract(baseline, len(baseline), "Measuring the baseline records")
            sets.append((self.real_scores, baseline_features))
            n = min(n, len(baseline_features.embeddings.values()))  # FID depends on n, so both sets get the same
        self.counts |= {"real": len(baseline or ()), "fid": n, "twelve_leads": twelve_leads}
        for scores, features in sets:
            scores |= scoring.realism(features, self.reference_features, n)
            scores |= spectral_scores(features.spectra.values(), self.reference_features.spectra.values())
            scores |= scoring.physiology(features, self.reference_features)
            scores |= scoring.statements(features)
        self.scores |= scoring.timing(generated)
        if n < min(twelve_leads, len(self.reference_features.embeddings.values())):
            cause = f": the sets are cut to the size of the {self.reference.baseline_split} split, the baseline"
            for key in ("fid", "kid", "precision", "recall"):
                if message := self.scores[key].message:
                    self.scores[key] = Score(message=message + cause)

    def _score_privacy(self) -> None:
        if self.reference.is_dealt_otherwise:  # copies of the training records that are elsewhere would be missed
            self._skip(_PRIVACY_KEYS, "needs the training split that the generator had; use its data.shares")
            return
        cycles = self.reference.training_cycles()
        if cycles is None or not len(cycles):
            message = "needs the training split" if cycles is None else "needs the training split, in 12 leads"
            self._skip(_PRIVACY_KEYS, message)
            return
        generated = scoring.nearest_distances(self.generated_features, cycles)
        unseen = scoring.nearest_distances(self.reference_features, cycles)
        self.nearest_distances = generated, unseen
        self.scores |= scoring.privacy(generated, unseen)
        self.real_scores |= scoring.privacy(unseen, unseen)

    def _score_fidelity(self) -> None:
        config = self.config
        seeds = (seed % 2**63 for seed in count(config.seed))
        for suffix, limit, snr_db in (("", config.reconstructed, None), ("_denoised", config.denoised, config.snr_db)):
            if isinstance(self.source, RecordSetSource):
                limit = 1  # enough to get its message
            elif not limit:
                keys = [key + suffix for key in ("prd", "mse", "cosine")]
                self._skip(keys, f"left out by {'denoised' if suffix else 'reconstructed'}=0")
                continue
            subset = RecordSubset(self.subset.cached, config.upsampled, limit)
            records = progress((record for record, _ in subset), len(subset), "Reconstructing records")
            self.scores |= fidelity(partial(self.source.reconstruct, snr_db, seeds), records, suffix)

    def _score_tstr(self) -> None:
        config, minimum = self.config, tstr.MIN_RECORDS
        training = self.reference.select("train", True, config.classifier_records)
        if training is None or len(training) < minimum:
            self._skip(tstr.KEYS, f"needs at least {minimum} real training records, and has {len(training or ())}")
            return
        synthetic = synthetic_test = tstr.with_labels(self.generated_features.classifier_examples)
        if isinstance(self.source, GeneratorSource) and synthetic_test:
            synthetic = tstr.labelled_examples(self._generated_like(training))
        real = tstr.labelled_examples(RecordSubset(training.cached, True, len(synthetic)))
        if (size := min(len(synthetic), len(real))) < minimum:
            self._skip(tstr.KEYS, f"needs at least {minimum} labelled 12-lead records, and has {size}")
            return
        real_test = tstr.labelled_examples(RecordSubset(self.subset.cached, True, _MAX_REFERENCE))
        self.counts |= {"classifier_training": size, "classifier_test": len(real_test)}
        scores, real_scores = tstr.tstr_scores(
            synthetic, real, synthetic_test, real_test, config.classifier_steps, config.seed, self.reference.cache
        )
        self.scores |= scores
        self.real_scores |= real_scores

    def _score_full_size(self) -> None:
        """A generator makes as many records as the training split has; a set of records gives up to as many."""
        config, training = self.config, self.reference.select("train", True)
        real, synthetic = tstr.labelled_examples(training or ()), []
        real_test = tstr.labelled_examples(RecordSubset(self.subset.cached, True, _MAX_REFERENCE))
        if training and real_test and len(real) >= tstr.MIN_RECORDS:
            if isinstance(self.source, GeneratorSource):
                synthetic = tstr.labelled_examples(self._generated_like(training))
            else:
                again = RecordSetSource(self.source.stored, self.source.what, self.source.band_pass)
                size = min(len(again.stored), len(training))
                synthetic = tstr.labelled_examples(again.records(size, self.reference.preparation))
        if len(synthetic) < tstr.MIN_RECORDS:
            needs = f"{tstr.MIN_RECORDS} labelled 12-lead records of each kind to train on, and a labelled reference"
            self._skip(tstr.FULL_SIZE_KEYS, f"needs {needs}")
            return
        self.counts |= {"full_size_generated": len(synthetic), "full_size_real": len(real)}
        scores, real_scores = tstr.full_size_scores(
            synthetic, real, real_test, config.full_size_steps, config.seed, self.reference.cache
        )
        self.scores |= scores
        self.real_scores |= real_scores

    def _score_discriminator(self) -> None:
        """It trains on the training split and scores the reference, so it never scores a patient that it has seen.
        In the control, real records of the same splits take the place of the generated ones."""
        config, size = self.config, self.config.discriminator_records
        training = self.reference.select("train", False, size)
        if training is None:
            self._skip(tuple(discrimination.VIEWS), "needs the training split")
            return
        if isinstance(self.source, GeneratorSource):
            generated_training, generated = SignalViews(self._generated_like(training)), self._views
        else:
            generated_training, generated = self._views.halves()
        reference = SignalViews(RecordSubset(self.subset.cached, False, _MAX_REFERENCE))
        control = SignalViews(RecordSubset(training.cached, False, 2 * size)).halves()
        seeds = [(config.seed + k) % 2**63 for k in range(discrimination.SEEDS)]
        for name, scores, training_pair, scored_pair in (
            ("generated", self.scores, (generated_training, SignalViews(training)), (generated, reference)),
            ("real", self.real_scores, control, reference.halves()),
        ):
            found = discrimination.discriminator_scores(training_pair, scored_pair, config.discriminator_steps, seeds)
            scores |= {key: discrimination.worst(by_seed) for key, by_seed in found.items()}
            self.discriminator_seeds[name] = {key: [one.value for one in by_seed] for key, by_seed in found.items()}

    def _skip(self, keys: Sequence[str], message: str) -> None:
        self.scores |= dict.fromkeys(keys, Score(message=message))

    def results(self, subject: dict[str, Any]) -> dict[str, Any]:
        """The content of metrics.json. `subject` is plain data that describes what was scored."""
        infos = METRIC_INFO | {key: info for key, info in OPTIONAL_INFO.items() if key in self.scores}
        scores = {key: self.scores[key] for key in infos}
        if not (self.counts["twelve_leads"] and self.reference_features.embeddings.rows):
            for key, info in infos.items():
                skipped = self.config.quick and key in _NOT_QUICK_KEYS
                if info.twelve_leads and scores[key].value is None and not skipped:
                    scores[key] = Score(message="needs all 12 leads")
        real = {key: self.real_scores[key] for key in infos if key in self.real_scores}
        correlations = {
            "scored": self.generated_features.lead_correlation,
            "reference": self.reference_features.lead_correlation,
        }
        data = self.reference.describe()
        conditions = {name: records.conditions for name, records in self.reference.splits.items()}
        return {
            "format_version": FORMAT_VERSIONS[METRICS],
            "ecgsynth": __version__,
            "subject": subject,
            "data": data,
            "notes": self._notes(data["generated_by"]),
            "encoder": identity(ENCODER),
            "delineator": identity(DELINEATOR),
            "settings": asdict(self.config),
            "records": self.counts,
            "metrics": {key: score.value for key, score in scores.items()},
            "intervals": {key: score.interval for key, score in scores.items() if score.interval},
            "messages": {key: score.message for key, score in scores.items() if score.message},
            "real": {key: score.value for key, score in real.items()},
            "real_intervals": {key: score.interval for key, score in real.items() if score.interval},
            "statements": self._auroc_by_statement(),
            "lead_correlation": {
                name: metric.values().nanmean(dim=0).tolist() for name, metric in correlations.items() if metric.rows
            },
            "spectra": spectral_curves(
                self.generated_features.spectra.values(), self.reference_features.spectra.values()
            ),
            "discriminator_seeds": self.discriminator_seeds,
            "splits": {} if self.config.quick else split_balance(conditions),
        }

    def _notes(self, generated_by: Sequence[str]) -> list[str]:
        """What a reader must know before trusting the scores."""
        notes = []
        if generated_by:
            notes.append(
                f"The reference holds records generated by {', '.join(generated_by)}, so these scores do not measure "
                "likeness to real ECGs."
            )
        if seen := self.counts["seen_in_training"]:
            notes.append(f"Left out of the reference: {seen:,} records that were trained on, or whose patients were.")
        if not (self.knows_training or generated_by):
            notes.append(
                "Not all of the records that these weights learnt from are known, so they could not be left out of "
                f"the reference. A run lists them in {TRAINING_RECORDS}, which must lie beside its weights."
            )
        if self.config.quick:
            notes.append(
                f"Quick evaluation: {self.counts['scored']:,} records against {self.counts['reference']:,} reference "
                "records. Left out: denoising, train-on-synthetic, privacy and the balance of the splits. FID is "
                "higher in small sets, so do not compare these scores with those of a full evaluation."
            )
        return notes

    def _auroc_by_statement(self) -> dict[str, dict[str, float]]:
        generated, real = self.generated_features.statements.values(), self.reference_features.statements.values()
        if not len(generated) or not len(real):
            return {}
        aurocs = [auroc_by_label(rows[:, 0], rows[:, 1]).tolist() for rows in (generated, real)]
        return {
            code: {"records": int(records), "auroc": auroc, "real_auroc": real_auroc}
            for code, records, auroc, real_auroc in zip(STATEMENTS, generated[:, 1].sum(dim=0), *aurocs, strict=True)
            if records >= _MIN_RECORDS_WITH_STATEMENT
        }


def _extract(records: Iterable[tuple[Record, float]], total: int, what: str, max_examples: int = 0) -> RecordFeatures:
    return RecordFeatures(progress(records, total, what), max_examples)
