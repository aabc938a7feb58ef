"""The error of a Fourier series against its number of harmonics.

The cycles are the mean beats in lead II of fold 9's 500 Hz records, at 512 points. The paper (Shyshkin et al.) finds,
by eye, that 40 harmonics are needed.
"""

from contextlib import suppress

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.evaluation.reference import RecordSubset
from ecgsynth.generators.real_sources import from_record
from ecgsynth.io.tables.typeset import TextTable
from ecgsynth.storage.finished import Work
from ecgsynth.studies.reproduce.job import Row, TableJob, TableStep, beside_paper
from ecgsynth.waveform.series import coefficients, summed

_POINTS = 512
_HARMONICS, _PAPER_HARMONICS = (10, 20, 30, 40, 50), 40


def _rows(job: TableJob) -> list[Row]:
    found = []
    for record, _ in RecordSubset(job.verbs.data(job.ptbxl_arguments(only_500_hz=True)).records("val"), False):
        with suppress(InputError):  # it has no two beats alike
            found.append(from_record(record, "II", _POINTS).values[0])
    if not found:
        raise InputError("no validation record has two beats alike")
    cycles, rows = np.array(found), []
    for harmonics in _HARMONICS:
        series = summed(coefficients(cycles, harmonics), _POINTS)
        prd = 100 * (series - cycles).std(axis=1) / cycles.std(axis=1)
        rows.append(
            {
                "harmonics": harmonics,
                "cycles": len(cycles),
                "median_prd": float(np.median(prd)),
                "prd_90th": float(np.percentile(prd, 90)),
                "median_height_kept": float(np.median(np.ptp(series, axis=1) / np.ptp(cycles, axis=1))),
                "paper_finds_enough": harmonics >= _PAPER_HARMONICS,
            }
        )
    return rows


def steps(job: TableJob) -> list[TableStep]:
    saved = Work(job.folder / "rows.json", job.budget)

    def add_rows() -> None:
        job.add_rows("harmonics", saved.result(lambda: _rows(job)), ["harmonics"])

    return [TableStep("fit Fourier series to mean beats", 0.02 if job.smoke else 0.5, saved.is_finished(), add_rows)]


def summary(job: TableJob) -> list[TextTable]:
    caption = f"PRD of a Fourier series, in %. The paper finds {_PAPER_HARMONICS} harmonics enough."
    labels = ("harmonics", "paper_finds_enough")
    return [beside_paper(caption, job.added["harmonics"], labels, ("median_prd", "prd_90th"))]
