"""What `ecgsynth.evaluate` returns."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

from ecgsynth.core.errors import InputError, switch
from ecgsynth.evaluation.evaluator import Evaluation
from ecgsynth.evaluation.wording import name_reference
from ecgsynth.storage.atomic import refuse_overwrite, write_text
from ecgsynth.storage.score_files import METRICS, REPORT
from ecgsynth.storage.text import json_text

_HEADLINES = ("fid", "precision", "recall", "statement_auroc", "heart_rate_error", "prd", "corr_i_ii", "mse_bio")


class EvaluationResult:
    """The scores of one evaluation. docs/metrics.md defines the keys.

    Attributes:
        metrics: every metric's value, or None if it could not be computed.
        messages: for each metric that is None, the reason.
        intervals: 95% bootstrap intervals as [low, high], for the metrics that have one.
        real: the same metrics for other real records, which is what a perfect generator would get. It is empty
            unless the reference is a DataModule, or `train` was given.
        notes: what to know before trusting the scores: what a quick evaluation left out, whether the reference
            is itself generated, and how many of its records were trained on. Empty if there is nothing to say.
    """

    def __init__(self, evaluation: Evaluation, subject: dict[str, Any], traces: bool = False) -> None:
        self._traces = traces
        self._evaluation, self._json = evaluation, json_text(evaluation.results(subject))
        results = self.to_dict()
        self.metrics: dict[str, float | None] = results["metrics"]
        self.messages: dict[str, str] = results["messages"]
        self.intervals: dict[str, list[float]] = results["intervals"]
        self.real: dict[str, float | None] = results["real"]
        self.notes: list[str] = results["notes"]

    def to_dict(self) -> dict[str, Any]:
        """The whole content of metrics.json, as plain data."""
        return json.loads(self._json)

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write metrics.json and report.html into `folder`, and return the path of the report.

        The report of another evaluation is replaced only with `overwrite=True`. Records that were given no name
        are named after the folder.
        """
        from ecgsynth.evaluation.report import html_report  # loads matplotlib

        folder, results = Path(folder).expanduser(), self.to_dict()
        if folder.is_file():
            raise InputError(f"save needs a folder, but {folder} is a file")
        results["subject"]["name"] = results["subject"]["name"] or folder.resolve().name
        text = json_text(results)
        already_saved = (folder / METRICS).is_file() and (folder / METRICS).read_bytes() == text.encode()
        if not (switch("overwrite", overwrite) or already_saved):
            refuse_overwrite([folder / METRICS, folder / REPORT])
        write_text(folder / METRICS, text)
        write_text(folder / REPORT, html_report(self._evaluation, results, self._traces))
        return folder / REPORT

    def __repr__(self) -> str:
        """The main metrics, one a line, and the notes."""
        lines = []
        for key in _HEADLINES:
            real = "" if self.real.get(key) is None else f"   (real: {self.real[key]:.3g})"
            lines.append(f"{key:<18} " + (self.messages.get(key) or f"{self.metrics[key]:.3g}{real}"))
        return "\n".join([name_reference(self.to_dict(), "\n".join(lines)), *self.notes])

    def _repr_html_(self) -> str:
        """A table, in a notebook."""
        from ecgsynth.evaluation.report import html_summary  # loads matplotlib

        return html_summary(self.to_dict(), _HEADLINES)
