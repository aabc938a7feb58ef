"""A record as CSV: a row for each sample, with its time in seconds and each lead in mV.

The column `beat` has the class at each R peak, `state` its state if it has one, and the first cell of `ecgsynth`
the record's provenance.
"""

from pathlib import Path

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.io.atomic import staged
from ecgsynth.io.provenance import provenance_line
from ecgsynth.io.tables import csv_text

TIME, BEAT, STATE, NOTE = "time", "beat", "state", "ecgsynth"
_ROWS_AT_ONCE = 50_000


class CSVWriter:
    """Turns one chunk of a record after another into text; the first brings the header."""

    def __init__(self) -> None:
        self.position, self.has_states = 0, False

    def text(self, chunk: Record, states: bool = False) -> str:
        """`states` keeps that column though the first chunk has none."""
        head, beats, samples = "", chunk.beats, chunk.signal.shape[1]
        if not self.position:
            if taken := {TIME, BEAT, STATE, NOTE} & {lead.lower() for lead in chunk.leads}:
                raise InputError(f"in a CSV file no lead can be called {min(taken)!r}")
            self.has_states = states or (beats is not None and beats.states is not None)
            head = csv_text([[TIME, *chunk.leads, *[BEAT] * (beats is not None), *[STATE] * self.has_states, NOTE]])
        marks: dict[int, list[str]] = {}
        if beats is not None:
            columns = [beats.classes] if beats.states is None else [beats.classes, beats.states]
            marks = {int(sample): cells for sample, *cells in zip(beats.samples, *columns, strict=True)}
            if len(marks) < len(beats):
                raise InputError("two beats fall on one sample, and a CSV file has a row for each sample")
        blank = [""] * ((beats is not None) + self.has_states)
        ends = {row: "," + csv_text([[*cells, ""]]) for row, cells in marks.items()}
        if not self.position:
            ends[0] = "," + csv_text([[*marks.get(0, blank), provenance_line(chunk)]])
        times = (self.position + np.arange(samples)) / chunk.fs
        form, end, parts = "%.6f" + ",%.4f" * len(chunk.leads), "," * (len(blank) + 1) + "\n", [head]
        for row, values in enumerate(np.column_stack([times, chunk.signal.T]).tolist()):
            parts += [(form % tuple(values)).replace("nan", ""), ends.get(row, end)]
        self.position += samples
        return "".join(parts)


def write_csv(record: Record, path: Path) -> None:
    """Steps of 0.1 µV; a gap is an empty cell."""
    writer, states = CSVWriter(), record.beats is not None and record.beats.states is not None
    with staged(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        for start in range(0, record.signal.shape[1], _ROWS_AT_ONCE):
            file.write(writer.text(record.part(start, start + _ROWS_AT_ONCE), states))
