"""Formats that hold ECGs but that ecgsynth does not read or write, so that a refusal can name them."""

from collections.abc import Sequence
from pathlib import Path

from ecgsynth.core.errors import InputError

_BY_FIRST_BYTES = {(0, b"ISHNE1.0"): "ISHNE Holter", (16, b"SCPECG"): "SCP-ECG", (0, b"@ MFR"): "MFER"}
_BY_FIRST_BYTES |= {(0, b"GDF "): "GDF", (0, b"%PDF"): "PDF", (0, b"\x89HDF"): "HDF5"}
_BY_SUFFIX = {
    suffix: name
    for name, suffixes in {
        "ISHNE Holter": ".ishne",
        "SCP-ECG": ".scp",
        "HL7 aECG": ".aecg",
        "MFER": ".mwf .mfer",
        "GDF": ".gdf",
        "BIOPAC AcqKnowledge": ".acq",
        "LabChart": ".adicht",
        "BrainVision": ".vhdr",
        "HDF5": ".h5 .hdf5",
        "PDF": ".pdf",
        "Excel": ".xls .xlsx",
        "pickle": ".pkl .pickle",
    }.items()
    for suffix in suffixes.split()
}


def refuse_other_format(file: Path) -> None:
    """Refuse a file whose first bytes show a format that is not read, whatever its suffix."""
    with file.open("rb") as handle:
        head = handle.read(32)
    for (offset, mark), name in _BY_FIRST_BYTES.items():
        if head.startswith(mark, offset):
            raise InputError(
                f"{file} is in the format {name}, which ecgsynth does not read; export it as EDF, WFDB or CSV"
            )


def unknown_suffix(file: Path, valid: Sequence[str]) -> InputError:
    """The error for a suffix. Most near suffixes are other formats, so only swapped letters count as a slip."""
    suffix, listed = file.suffix.lower(), f"(valid: {', '.join(valid)})"
    if suffix in _BY_SUFFIX:
        return InputError(
            f"{file}: ecgsynth does not read or write records in the format {_BY_SUFFIX[suffix]} {listed}"
        )
    hint = next((f"; did you mean {one!r}?" for one in valid if sorted(one) == sorted(suffix)), "")
    return InputError(f"{file}: unknown record format {file.suffix!r}{hint} {listed}")
