"""What each recorder adds to the time of a `hybrid` record, and how far its band moves the waves.

python -m scripts.speed.benchmark_recorders

The time is the CPU time of the recorder alone, on signals that are already made, over that of a whole resting record
in a batch of eight. The shift is the lag, to the nearest sample at 500 Hz, at which each labelled wave of the recorded
lead best matches itself before the band.
"""

import time
from collections.abc import Iterator
from functools import partial
from itertools import cycle

import numpy as np

import ecgsynth
from ecgsynth.core.labels import WAVES
from ecgsynth.core.leads import LEADS
from ecgsynth.generators.recorder import Recorder, RecordStream
from ecgsynth.generators.request import GenerationRequest
from ecgsynth.studies.reproduce.speed import milliseconds
from ecgsynth.waveform.buffer import Piece
from ecgsynth.waveform.recorders import RECORDERS, Amplifier
from scripts.results.result_rows import add_rows

BATCH, REPEATS, FS = 8, 9, 500
LAGS = np.arange(-15, 16)
SMALLEST_MV = 0.05  # a flatter wave has no place to measure


def record_batch(name: str, records: list[ecgsynth.Record], seed: int) -> None:
    request = GenerationRequest(seed, recorder=name)
    for index, record in enumerate(records[:BATCH]):
        assert record.condition is not None
        assert record.origin is not None
        source = RecordStream(record.condition, cycle([Piece(record.signal)]))
        leads = RECORDERS[name].leads or LEADS
        Recorder(request, index, source, leads, record.origin, False, False, LEADS).take(request.samples)


def shifts_ms(name: str, records: list[ecgsynth.Record]) -> Iterator[float]:
    device, rng = RECORDERS[name], np.random.default_rng(0)
    for record in records:
        assert device.leads is not None
        assert record.waves is not None
        before = record.lead(device.leads[0])
        after = Amplifier(device, FS, rng)(before[None], np.ones((1, 1)))[0]
        for onset, _, offset in np.concatenate([record.waves[wave][1:-1] for wave in WAVES]):
            if np.ptp(wave := before[onset:offset]) > SMALLEST_MV:
                matches = [np.corrcoef(wave, after[onset + lag : offset + lag])[0, 1] for lag in LAGS]
                yield 1000 * abs(LAGS[np.argmax(matches)]) / FS


def main() -> None:
    generator, names = ecgsynth.load("hybrid"), [name for name, device in RECORDERS.items() if device.band_hz]
    records = generator.generate(24)
    calls = {name: partial(record_batch, name, records) for name in names}
    times = milliseconds(
        calls | {"hybrid": lambda seed: generator.generate(BATCH, seed=seed)}, REPEATS, time.process_time
    )
    rows: list[dict[str, object]] = []
    for name in names:
        shifts = np.array([*shifts_ms(name, records)])
        cost = {"recorder": name, "ms": times[name] / BATCH, "share_of_hybrid": times[name] / times["hybrid"]}
        rows.append(
            cost | {"waves": len(shifts), "shift_p99_ms": np.quantile(shifts, 0.99), "shift_max_ms": shifts.max()}
        )
    add_rows("recorder_speed", "python -m scripts.speed.benchmark_recorders", rows, ["recorder"])


if __name__ == "__main__":
    main()
