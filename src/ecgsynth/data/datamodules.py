"""A DataModule for each dataset. Besides its own arguments, each takes these keywords:

- `fs`: the sampling rate in Hz, to which records are resampled; 500 by default.
- `band_hz`: the Butterworth pass band; (0.5, 150) by default, or None for no filter.
- `clip_sigma`: clip each lead at this many standard deviations; None by default.
- `seconds`, `batch_size`, `num_workers`, `limit`, `cache_dir` and `cache_workers`, as for `ECGDataModule`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from ecgsynth.core.condition import Condition
from ecgsynth.data.corpora.folder import FolderCorpus
from ecgsynth.data.corpora.generated import Generated
from ecgsynth.data.corpora.mimic import MIMIC
from ecgsynth.data.corpora.mitdb import MITDB
from ecgsynth.data.corpora.ptbxl import PTBXL
from ecgsynth.data.corpus import Corpus, Preparation
from ecgsynth.data.datamodule import ECGDataModule

_SHARES = (0.8, 0.1, 0.1)


class _CorpusDataModule(ECGDataModule):
    """Takes the fields of Preparation as keywords."""

    def __init__(self, corpus: Corpus, **keywords: Any) -> None:
        preparation = {field.name: keywords.pop(field.name) for field in fields(Preparation) if field.name in keywords}
        super().__init__(corpus, Preparation(**preparation), **keywords)


class PTBXLDataModule(_CorpusDataModule):
    """PTB-XL: folds 1 to 8 for training, fold 9 for validation and fold 10 for test.

    Args:
        root: the folder that holds ptbxl_database.csv.
        rates: each record is read at the first of these rates at which it is on disk.
        **keywords: fs, seconds, batch_size, num_workers, limit and the others of every DataModule.
    """

    def __init__(self, root: str | Path = "data/ptbxl", *, rates: Sequence[int] = (500, 100), **keywords: Any) -> None:
        super().__init__(PTBXL(root, rates), **keywords)


class MITBIHDataModule(_CorpusDataModule):
    """MIT-BIH Arrhythmia in windows of 10 s: DS1 for training and validation, and DS2 for test. MLII stands in for II.

    Args:
        root: the folder that holds 100.hea.
        held_out: the records of DS1 that validate; None for 106, 118, 205, 220 and 223.
        **keywords: fs, seconds, batch_size, num_workers, limit and the others of every DataModule.
    """

    def __init__(
        self, root: str | Path = "data/mitdb", *, held_out: Sequence[str | int] | None = None, **keywords: Any
    ) -> None:
        super().__init__(MITDB(root, held_out), **keywords)


class MIMICDataModule(_CorpusDataModule):
    """MIMIC-IV-ECG, the demo or the full set, split by patient.

    Args:
        root: the folder that holds record_list.csv.
        shares: the fractions of the patients in the training, validation and test splits.
        patients: MIMIC-IV's patients.csv, for age and sex; None for the one in `root`, if there is one.
        **keywords: fs, seconds, batch_size, num_workers, limit and the others of every DataModule.
    """

    def __init__(
        self,
        root: str | Path = "data/mimic-demo",
        *,
        shares: Sequence[float] = _SHARES,
        patients: str | None = None,
        **keywords: Any,
    ) -> None:
        super().__init__(MIMIC(root, shares, patients), **keywords)


class FolderDataModule(_CorpusDataModule):
    """A folder of records in any format that `ecgsynth.read` takes, split by patient, in windows of 10 s.

    Args:
        root: the folder; its subfolders count too.
        labels: a table of labels; None for those in `root` that are called labels or index.
        shares: the fractions of the patients in the training, validation and test splits.
        rename: leads under other names, as {"ECG": "II"}.
        file_fs: the sampling rate in Hz of files that do not state it.
        file_units: "V", "mV" or "uV", for files that do not state it.
        windows: the most windows to take from one long record.
        file_gain: for files of ADC counts, the counts per mV.
        file_baseline: for files of ADC counts, the count at 0 mV.
        file_leads: the channels to read; or their names, for files that have none.
        **keywords: fs, seconds, batch_size, num_workers, limit and the others of every DataModule.
    """

    def __init__(
        self,
        root: str | Path,
        *,
        labels: str | None = None,
        shares: Sequence[float] = _SHARES,
        rename: Mapping[str, str] | None = None,
        file_fs: float | None = None,
        file_units: str | None = None,
        windows: int = 360,
        file_gain: float | None = None,
        file_baseline: float | None = None,
        file_leads: Sequence[str] | None = None,
        **keywords: Any,
    ) -> None:
        reading = (file_fs, file_units, windows, file_gain, file_baseline, file_leads)
        super().__init__(FolderCorpus(str(root), labels, shares, rename, *reading), **keywords)


class GeneratorDataModule(_CorpusDataModule):
    """Synthetic records, made once and cached, so it needs no download. They are filtered as real ones are.

    Args:
        generator: a name, a training run's folder or a weights file.
        n: records for training; validation and test have a quarter as many others each.
        seed: the same seed gives the same records.
        options: keywords for `ecgsynth.load`.
        artifacts: noise to add, as for `generate`.
        snr_db: the SNR of that noise.
        **keywords: fields of `Condition` that all records share, such as `diagnoses=["AFIB"]`; and fs, seconds,
            batch_size, num_workers, limit and the others of every DataModule.
    """

    def __init__(
        self,
        generator: str | Path = "hybrid",
        n: int = 1024,
        *,
        seed: int = 0,
        options: Mapping[str, Any] | None = None,
        artifacts: Any = None,
        snr_db: float | None = None,
        **keywords: Any,
    ) -> None:
        condition = Condition(**{key: keywords.pop(key) for key in Condition.__annotations__ if key in keywords})
        seconds = keywords.get("seconds", 10)
        corpus = Generated(str(generator), n, seed, options or {}, artifacts, snr_db, condition, seconds)
        super().__init__(corpus, **{"cache_workers": 1} | keywords)  # torch already uses every core
