"""ECGs in XML. The root element tells GE MUSE from Philips. Entities are refused."""

from pathlib import Path
from xml.etree.ElementTree import Element

from ecgsynth.core.errors import InputError
from ecgsynth.core.record import Record
from ecgsynth.io.library_errors import import_extra, parsing
from ecgsynth.io.limits import MAX_XML_BYTES
from ecgsynth.io.reading import Reading
from ecgsynth.io.xml.muse import read_muse
from ecgsynth.io.xml.philips import read_philips
from ecgsynth.storage.text import read_text

READERS = {"RestingECG": read_muse, "restingecgdata": read_philips}


def read_xml(reading: Reading) -> Record:
    """Read a MUSE or Philips XML file. Of the patient, only age, sex and the report's statements are taken."""
    root = _parse(reading.path)
    if root.tag not in READERS:
        kind = "HL7 aECG" if root.tag == "AnnotatedECG" else f"XML of the kind <{root.tag[:40]}>"
        raise InputError(
            f"{reading.path} is {kind}, which is not read; export it as DICOM, EDF, CSV, or GE MUSE or Philips XML"
        )
    with parsing(reading.path, "ECG in XML", quote=False):
        return READERS[root.tag](reading, root)


def _parse(path: Path) -> Element:
    """The root element, with the namespace taken off every tag."""
    if (size := path.stat().st_size) > MAX_XML_BYTES:
        raise InputError(f"{path} has {size:,} bytes; the limit for XML is {MAX_XML_BYTES:,}")
    defusedxml, tree = (import_extra(name, "reading XML") for name in ("defusedxml", "defusedxml.ElementTree"))
    with parsing(path, "XML file"):
        try:
            root: Element = tree.fromstring(read_text(path))  # as bytes, Shift_JIS and GB2312 are refused
        except defusedxml.DefusedXmlException:
            raise InputError(f"{path} declares XML entities, which are refused; no ECG needs them") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
