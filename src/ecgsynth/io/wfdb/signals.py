"""The samples of one WFDB segment. The wfdb library decodes every format but the commonest, 16."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.io.common.guards import check_memory, parsing
from ecgsynth.io.wfdb.header import DEFAULT_GAIN, Header, SignalSpec, find_beside

_BITS = {"8": 8, "80": 8, "16": 16, "61": 16, "160": 16, "212": 12, "310": 32 / 3, "311": 32 / 3, "24": 24, "32": 32}
_FLAC = ("508", "516", "524")
_GAP_16 = -32_768
_BLOCK_VALUES = 4_000_000  # read at once: the library holds several float64 copies


def frame_count(header: Header) -> int:
    """The length of a single-segment record. A header that claims more than its files hold is refused."""
    lengths = []
    for name, specs in _by_file(header).items():
        file, first = find_beside(header.path, name), specs[0]
        if first.format in _FLAC:
            import soundfile

            with parsing(file, "FLAC file"):
                held = soundfile.info(str(file)).frames // first.per_frame
        elif first.format in _BITS:
            bits = _BITS[first.format] * sum(spec.per_frame for spec in specs)
            held = max(0, int(8 * (file.stat().st_size - first.byte_offset) / bits + 1e-6))
        else:
            raise InputError(f"{header.path} names the signal format {first.format}, which WFDB does not have")
        if held < (claimed := max(header.frames or 0, *(spec.skew for spec in specs))):
            raise InputError(f"{header.path} claims {claimed:,} samples, but {name} holds {held:,}")
        lengths.append(held)
    return header.frames or min(lengths, default=0)


def read_signals(header: Header, frames: int, start: int, stop: int, out: dict[int, np.ndarray]) -> None:
    """Read the frames from `start` up to `stop` into `out`, which has an array for each wanted row of the header.
    The values are in each signal's own unit, with NaN in gaps. `frames` is the record's length."""
    for name, specs in _by_file(header).items():
        rows = [row for row, spec in enumerate(header.signals) if spec.file == name and spec.format != "0"]
        wanted = {k: out[row] for k, row in enumerate(rows) if row in out}
        if not wanted:
            continue
        file, width = find_beside(header.path, name), sum(spec.per_frame for spec in specs)
        step = max(1, _BLOCK_VALUES // width)
        if specs[0].format == "8":  # it stores differences, so it can be read only from its start
            check_memory(header.path, 4 * width * stop, "format 8 is read from its start")
            step = stop
        spans = [(first, min(first + step, stop)) for first in range(start, stop, step)]
        plain = all(spec.format == "16" and not spec.skew for spec in specs)
        blocks = (_format_16 if plain else _other_formats)(file, specs, frames, spans, list(wanted))
        for (first, last), block in zip(spans, blocks, strict=True):
            for (k, target), values in zip(wanted.items(), block, strict=True):
                target[(first - start) * specs[k].per_frame : (last - start) * specs[k].per_frame] = values


def _by_file(header: Header) -> dict[str, list[SignalSpec]]:
    files: dict[str, list[SignalSpec]] = {}
    for spec in header.signals:
        if spec.file != "~" and spec.format != "0":
            files.setdefault(spec.file, []).append(spec)
    return files


def _format_16(
    file: Path, specs: Sequence[SignalSpec], frames: int, spans: Sequence[tuple[int, int]], rows: Sequence[int]
) -> Iterator[list[np.ndarray]]:
    edges = np.cumsum([0] + [spec.per_frame for spec in specs]).tolist()
    for first, last in spans:
        offset = specs[0].byte_offset + 2 * first * edges[-1]
        counts = np.fromfile(file, "<i2", (last - first) * edges[-1], offset=offset).reshape(-1, edges[-1])
        block = []
        for k in rows:
            values = counts[:, edges[k] : edges[k + 1]].astype(np.float64).ravel()
            values[values == _GAP_16] = np.nan
            block.append((values - specs[k].baseline) / (specs[k].gain or DEFAULT_GAIN))
        yield block


def _other_formats(
    file: Path, specs: Sequence[SignalSpec], frames: int, spans: Sequence[tuple[int, int]], rows: Sequence[int]
) -> Iterator[list[np.ndarray]]:
    import wfdb

    with _clean_copy(file, specs, frames) as stem:
        for first, last in spans:
            origin = 0 if specs[0].format == "8" else first
            with parsing(file, "WFDB signal file"):
                block = wfdb.rdrecord(stem, origin, last, list(rows), smooth_frames=False).e_p_signal
            yield [values[(first - origin) * specs[k].per_frame :] for k, values in zip(rows, block, strict=True)]


@contextmanager
def _clean_copy(file: Path, specs: Sequence[SignalSpec], frames: int) -> Iterator[str]:
    """The name of a record for the library, which has only this file and a header that it can parse."""
    lines = [f"clean {len(specs)} 1 {frames}"]
    for k, spec in enumerate(specs):
        form = f"{specs[0].format}x{spec.per_frame}:{spec.skew}+{specs[0].byte_offset}"
        lines.append(f"clean.dat {form} {spec.gain or DEFAULT_GAIN!r}({spec.baseline}) 0 0 {spec.first_value} 0 0 s{k}")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "clean.hea").write_text("\n".join(lines) + "\n")
        link = Path(folder, "clean.dat")
        for make in (link.symlink_to, link.hardlink_to):  # Windows lets few users make the first kind
            try:
                make(file.resolve())
                break
            except OSError:
                continue
        else:
            shutil.copy(file, link)
        yield str(link.with_suffix(""))
