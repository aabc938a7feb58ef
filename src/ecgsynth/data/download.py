"""Downloading a corpus from PhysioNet, file by file against its list of checksums."""

import hashlib
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath
from urllib.parse import quote

import requests

from ecgsynth.core.errors import InputError, one_of
from ecgsynth.storage.atomic import write_text
from ecgsynth.storage.progress import progress

CORPORA = {
    "ptbxl": "ptb-xl/1.0.3",
    "mitdb": "mitdb/1.0.0",
    "mimic-demo": "mimic-iv-ecg-demo/0.1",
    "ludb": "ludb/1.0.1",
    "nstdb": "nstdb/1.0.0",
    "qtdb": "qtdb/1.0.0",
    "incartdb": "incartdb/1.0.0",
    "ltafdb": "ltafdb/1.0.0",
}
SUMS = "SHA256SUMS.txt"
_TRIES = 4
_PAUSE_S = 1.0  # before the second try; it doubles
_TIMEOUT_S = 60


class Download:
    """The download of one corpus.

    A file gets its name only when its checksum is right; until then it is NAME.part, and is resumed.
    """

    def __init__(self, corpus: str, out: Path, server: str, overwrite: bool) -> None:
        self.url = f"{server.rstrip('/')}/{CORPORA[one_of('corpus', corpus, CORPORA)]}"
        self.out, self.overwrite, self.local, self.stopped = out, overwrite, threading.local(), threading.Event()

    def run(self, connections: int) -> int:
        """Download what is missing, and return the number of files that were fetched."""
        try:
            listing = self._get(SUMS).text
        except requests.RequestException as error:
            raise OSError(f"cannot get {self.url}/{SUMS}: {error}") from None
        files = _parse(listing, f"{self.url}/{SUMS}")
        pool = ThreadPoolExecutor(connections)
        try:
            fetched = sum(progress(pool.map(self._file, files, files.values()), len(files), "Downloading files"))
        finally:
            self.stopped.set()
            pool.shutdown(cancel_futures=True)
        write_text(self.out / SUMS, listing)
        return fetched

    def _get(self, name: str, offset: int = 0) -> requests.Response:
        if not hasattr(self.local, "session"):
            self.local.session = requests.Session()
        headers = {"Range": f"bytes={offset}-", "Accept-Encoding": "identity"} if offset else {}
        response = self.local.session.get(f"{self.url}/{quote(name)}", headers=headers, stream=True, timeout=_TIMEOUT_S)
        if not (offset and response.status_code == requests.codes.range_not_satisfiable):
            response.raise_for_status()
        return response

    def _file(self, name: str, checksum: str) -> bool:
        path, problem = self.out / name, ""
        if path.is_file() and _sha256(path) == checksum:
            return False
        if path.exists() and not self.overwrite:
            raise InputError(f"{path} differs from PhysioNet's; choose another out, or replace it with overwrite=true")
        part = path.with_name(f"{path.name}.part")
        part.parent.mkdir(parents=True, exist_ok=True)
        for attempt in range(_TRIES):
            if self.stopped.wait(_PAUSE_S * 2 ** (attempt - 1) if attempt else 0):
                return False
            try:
                self._fill(name, part)
            except requests.RequestException as error:
                problem = str(error)
                continue
            if _sha256(part) == checksum:
                part.replace(path)
                return True
            if not self.stopped.is_set():
                problem = "its checksum is wrong"
                part.unlink()
        raise OSError(f"cannot download {name}: {problem}. Run the same command again to resume")

    def _fill(self, name: str, part: Path) -> None:
        with self._get(name, part.stat().st_size if part.exists() else 0) as response:
            if response.ok:  # otherwise the part is as long as the file already
                with part.open("ab" if response.status_code == requests.codes.partial_content else "wb") as file:
                    for block in response.iter_content(1 << 14):
                        file.write(block)
                        if self.stopped.is_set():
                            return


def _parse(listing: str, source: str) -> dict[str, str]:
    files = {}
    for line in filter(str.strip, listing.splitlines()):
        match = re.fullmatch(r"([0-9a-f]{64}) [ *]?(.+)", line.strip())
        if not match or re.search(r"^/|[\\:]", match[2]) or ".." in PurePosixPath(match[2]).parts:
            raise OSError(f"{source} is no list of checksums and files inside the corpus: {line[:120]!r}")
        files[match[2]] = match[1]
    if not files:
        raise OSError(f"{source} is empty")
    files.pop(SUMS, None)
    return files


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
