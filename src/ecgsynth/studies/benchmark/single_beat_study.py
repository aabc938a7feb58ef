"""The single-beat protocol: the paper's classifier of one beat at a time, with a new cohort for each seed."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ecgsynth.core.record import Record
from ecgsynth.core.version import __version__
from ecgsynth.data.beat_set import BeatSet, beat_set
from ecgsynth.generators.registry import load, weights_digest
from ecgsynth.studies.benchmark.arms import PAPER, WITHOUT_GENERATOR, Arm, training_set
from ecgsynth.studies.benchmark.cohort import folder_beats
from ecgsynth.studies.benchmark.study import Study, Trained
from ecgsynth.studies.classifiers.beat_training import TrainingSet, probabilities, train_beat_classifier

REVISION = 2  # raise it when a cohort, or what is kept of it, changes


class SingleBeatStudy(Study):
    """The study with `classifier.context=1`."""

    def cut(self, record: Record, number: int) -> BeatSet:
        return beat_set(record, number)

    def dose_keys(self, arm: Arm) -> list[str]:
        keys = {"class_weights": ["balance"], "oversampling": ["balance"], "noise_warp": ["noise_mv", "warp"]}
        return keys.get(arm.name, [] if arm.name in ("none", PAPER) or arm.generated_only else ["generated"])

    def train(self, arm: Arm, seed: int, names: Sequence[str]) -> Trained:
        generated = None if arm.name in WITHOUT_GENERATOR else self._generated_beats(arm, seed)
        if generated is not None and arm.generated_only:
            last, added = TrainingSet.uniform(generated), len(generated.classes)
        else:
            real = self.real_beats(names)
            last = training_set(arm.name, real, generated, self.doses)
            added = len(last.beats.classes) - len(real.classes)
        first = [TrainingSet.uniform(self.pretraining_beats)] if self.pretraining else []
        return Trained(partial(probabilities, train_beat_classifier(self.classifier, [*first, last], seed)), added)

    def _generated_beats(self, arm: Arm, seed: int) -> BeatSet:
        """The beats that the arm adds. A cohort is cached, so other arms and doses reuse it."""
        if arm.folder:
            return folder_beats(arm.folder)
        source = arm.source or self.hybrid()

        def generate() -> dict[str, np.ndarray]:
            return self.cohort.beats(load(source, trust_code=arm.trust_code), seed)._asdict()

        key = [REVISION, __version__, weights_digest(source) or source, self.cohort_settings(), seed]
        return BeatSet(**self.cached(key, generate, arm.name))
