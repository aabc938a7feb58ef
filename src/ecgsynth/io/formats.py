"""The table of file formats. A new format needs its reader, perhaps its writer, and a row in `FORMATS`."""

from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from ecgsynth.core.errors import InputError, one_of
from ecgsynth.core.record import Record
from ecgsynth.io.common.reading import Reading
from ecgsynth.io.common.record_source import RecordSource
from ecgsynth.io.wfdb.writer import ANNOTATION_SUFFIXES


class Format(NamedTuple):
    """A format of ECG files. One without a reader is listed so that its refusal can name it.

    Attributes:
        title: what people call it.
        suffixes: in lower case. The first is the one that is written.
        reader: takes a Reading, and returns the Record.
        writer: takes a RecordSource and a path.
        signature: the offset and the bytes by which a file shows its format.
        companions: the suffixes of the other files that the writer may put beside the first.
        may_lack_scale: a file need not state its rate or its unit, so a folder's `fs` and `gain` apply to it.
    """

    title: str
    suffixes: tuple[str, ...]
    reader: Callable[[Reading], Record] | None = None
    writer: Callable[[RecordSource, Path], None] | None = None
    signature: tuple[int, bytes] | None = None
    companions: tuple[str, ...] = ()
    may_lack_scale: bool = False


def _lazy(module: str, function: str) -> Callable[..., Any]:
    """A function of this package that is imported when it is called, so that no unused format loads its library."""
    return lambda *arguments: getattr(import_module(f"ecgsynth.io.{module}"), function)(*arguments)


# The keys are the names that `format=` takes.
FORMATS = {
    "wfdb": Format(
        "WFDB",
        (".hea",),
        _lazy("wfdb.reader", "read_wfdb"),
        _lazy("wfdb.writer", "write_wfdb"),
        companions=(".dat", *ANNOTATION_SUFFIXES),
    ),
    "csv": Format(
        "CSV",
        (".csv", ".tsv", ".txt", ".asc"),
        _lazy("text.reader", "read_csv"),
        _lazy("text.writer", "write_csv"),
        may_lack_scale=True,
    ),
    "npz": Format("NPZ", (".npz",), _lazy("arrays", "read_npz"), _lazy("arrays", "write_npz"), may_lack_scale=True),
    "npy": Format("NPY", (".npy",), _lazy("arrays", "read_npy"), may_lack_scale=True),
    "mat": Format("MATLAB", (".mat",), _lazy("matlab", "read_mat"), may_lack_scale=True),
    "edf": Format("EDF", (".edf",), _lazy("edf.reader", "read_edf"), _lazy("edf.writer", "write_edf")),
    "bdf": Format("BDF", (".bdf",), _lazy("edf.reader", "read_edf"), _lazy("edf.writer", "write_edf")),
    "dicom": Format(
        "DICOM",
        (".dcm",),
        _lazy("dicom.reader", "read_dicom"),
        _lazy("dicom.writer", "write_dicom"),
        signature=(128, b"DICM"),
    ),
    "xml": Format("GE MUSE or Philips XML", (".xml",), _lazy("xml", "read_xml")),
    "ishne": Format("ISHNE Holter", (".ishne",), signature=(0, b"ISHNE1.0")),
    "scp": Format("SCP-ECG", (".scp",), signature=(16, b"SCPECG")),
    "aecg": Format("HL7 aECG", (".aecg",)),
    "mfer": Format("MFER", (".mwf", ".mfer"), signature=(0, b"@ MFR")),
    "gdf": Format("GDF", (".gdf",), signature=(0, b"GDF ")),
    "acq": Format("BIOPAC AcqKnowledge", (".acq",)),
    "labchart": Format("LabChart", (".adicht",)),
    "brainvision": Format("BrainVision", (".vhdr",)),
    "hdf5": Format("HDF5", (".h5", ".hdf5"), signature=(0, b"\x89HDF")),
    "pdf": Format("PDF", (".pdf",), signature=(0, b"%PDF")),
    "excel": Format("Excel", (".xls", ".xlsx")),
    "pickle": Format("pickle", (".pkl", ".pickle")),
}
_BY_SUFFIX = {suffix: one for one in FORMATS.values() for suffix in one.suffixes}
READABLE_SUFFIXES = tuple(suffix for suffix, one in _BY_SUFFIX.items() if one.reader)
WRITTEN_SUFFIXES = tuple(one.suffixes[0] for one in FORMATS.values() if one.writer)


def written_suffix(name: object) -> str:
    """The suffix of the files that `format=name` writes."""
    return FORMATS[one_of("format", name, [key for key, one in FORMATS.items() if one.writer])].suffixes[0]


def format_of(file: Path) -> Format | None:
    """The format that a file's suffix names; None if it names none."""
    return _BY_SUFFIX.get(file.suffix.lower())


def format_by_signature(file: Path) -> Format | None:
    """The format that a file's first bytes show, if they show one. A format that is not read is refused."""
    with file.open("rb") as handle:
        head = handle.read(256)
    shown = (one for one in FORMATS.values() if one.signature and head.startswith(one.signature[1], one.signature[0]))
    if (found := next(shown, None)) and found.reader is None:
        raise InputError(
            f"{file} is in the format {found.title}, which ecgsynth does not read; export it as EDF, WFDB or CSV"
        )
    return found


def reader_for(file: Path) -> Callable[[Reading], Record]:
    """The reader for a file's suffix, or else for its first bytes: archives export DICOM under a bare number."""
    shown = format_by_signature(file)
    for one in (format_of(file), shown):
        if one and one.reader:
            return one.reader
    raise _unknown_suffix(file, READABLE_SUFFIXES)


def writer_for(file: Path) -> Callable[[RecordSource, Path], None]:
    """The writer for a file's suffix."""
    one = format_of(file)
    if one is None or one.writer is None or file.suffix.lower() != one.suffixes[0]:
        raise _unknown_suffix(file, WRITTEN_SUFFIXES)
    return one.writer


def _unknown_suffix(file: Path, valid: Sequence[str]) -> InputError:
    """The error for a suffix. Most near suffixes are other formats, so only swapped letters count as a slip."""
    listed = f"(valid: {', '.join(valid)})"
    if (known := format_of(file)) and known.reader is None:
        return InputError(f"{file}: ecgsynth does not read or write records in the format {known.title} {listed}")
    hint = next((f"; did you mean {one!r}?" for one in valid if sorted(one) == sorted(file.suffix.lower())), "")
    return InputError(f"{file}: unknown record format {file.suffix!r}{hint} {listed}")
