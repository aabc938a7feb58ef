"""A generated stand-in for MIT-BIH, so that the smoke budget needs no download. PTB-XL's is `data=lead_matrix`."""

from pathlib import Path

from ecgsynth.core.record import Record
from ecgsynth.data.corpora.mitdb import DS1
from ecgsynth.generators.registry import load
from ecgsynth.io.files import write
from ecgsynth.studies.reproduce.job import Job

_SECONDS, _FS = 20, 360


def mitdb_root(job: Job) -> Path:
    """The folder of MIT-BIH. If the job has none, short generated records are written under the names of DS1's.
    The first has normal beats only, and the others S and V beats too."""
    if job.root is not None:
        return job.root
    root, generator = job.folder / ".stand-in", load("lead_matrix")
    for seed, name in enumerate(DS1):
        if not (root / f"{name}.hea").exists():
            pattern = "NNNVNNS" if seed else "N"
            (record,) = generator.generate(seed=seed, seconds=_SECONDS, fs=_FS, pattern=pattern, diagnoses=["SR"])
            lead_ii = record.signal[[record.leads.index("II")]]
            write(Record(lead_ii, _FS, ("MLII",), record.beats), root / f"{name}.hea", overwrite=True)
    return root
