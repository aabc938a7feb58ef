"""The most that a record in a file may hold."""

from pathlib import Path

from ecgsynth.core.errors import InputError

MAX_LEADS = 512
MAX_FS = 100_000
MAX_DAYS = 60
MAX_VALUES = 20_000_000_000  # leads × samples; 14 days of 12 leads at 1 kHz are 14.5e9
MAX_FILE_BYTES = 200_000_000_000


def check_size(path: Path, leads: int, samples: int, fs: float | None = None) -> None:
    """Call it with what a header claims, before anything of that size is allocated."""
    limits: list[tuple[float, int, str]] = [(leads, MAX_LEADS, "channels"), (leads * samples, MAX_VALUES, "values")]
    if fs is not None:
        if not fs >= 1:
            raise InputError(f"{path} states a rate of {fs:g} Hz; it must be at least 1")
        limits = [(fs, MAX_FS, "Hz"), (samples / fs / 86_400, MAX_DAYS, "days"), *limits]
    for value, most, unit in limits:
        if value > most:
            raise InputError(f"{path} claims {value:,.0f} {unit}; the limit is {most:,}")
