"""Train, validation and test splits by patient, for a corpus that has none of its own."""

import hashlib
from collections.abc import Sequence

from ecgsynth.core.errors import InputError, number
from ecgsynth.data.corpus import SPLITS


class PatientSplit:
    """Splits patients into train, val and test in these shares, by a hash of their names."""

    def __init__(self, shares: Sequence[float]) -> None:
        if not isinstance(shares, list | tuple) or len(shares) != len(SPLITS):
            raise InputError(f"data.shares must be three shares, as [0.8,0.1,0.1]; got {shares!r}")
        self.shares = [number("each of data.shares", share, 0, 1) for share in shares]
        if abs(sum(self.shares) - 1) > 1e-6:
            raise InputError(f"data.shares must sum to 1, not to {sum(self.shares):g}")

    def split_of(self, patient: str) -> str:
        """The split of one patient. It does not depend on the other patients."""
        place = _uniform_hash(patient)
        return SPLITS[(place >= self.shares[0]) + (place >= self.shares[0] + self.shares[1])]

    def exact_splits(self, patients: Sequence[str]) -> dict[str, str]:
        """The split of each patient, in exact shares. From three patients up, no split that has a share is empty."""
        val, test = (max(share > 0 and len(patients) > 2, round(share * len(patients))) for share in self.shares[1:])
        if not self.shares[0]:
            val = len(patients) - test
        places = ["test"] * test + ["val"] * val + ["train"] * len(patients)
        return dict(zip(sorted(patients, key=_uniform_hash), places, strict=False))

    def held_out(self, training: Sequence[str]) -> list[str]:
        """Those of the training patients that validate when nobody else does. One is always left to train on."""
        if not self.shares[1]:
            return []
        count = max(1, round(len(training) * self.shares[1] / (self.shares[0] + self.shares[1])))
        return sorted(training, key=_uniform_hash)[: min(count, len(training) - 1)]


def _uniform_hash(name: str) -> float:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:6]) / 2**48
