"""`ecgsynth download`."""

import logging

from ecgsynth.cli.build import flag, out_folder
from ecgsynth.cli.config import Settings
from ecgsynth.core.errors import InputError, integer, one_of
from ecgsynth.data.download import CORPORA, Download

log = logging.getLogger(__name__)


def run(settings: Settings) -> None:
    if not settings["corpus"]:
        raise InputError(f"name the corpus to download: {', '.join(CORPORA)}")
    corpus = one_of("corpus", settings["corpus"], CORPORA)
    out = out_folder({"out": settings["out"] or f"data/{corpus}"})
    if not str(settings["server"]).startswith(("http://", "https://")):
        raise InputError(f"server must start with https:// or http://, not {settings['server']!r}")
    download = Download(corpus, out, settings["server"], flag(settings, "overwrite"))
    fetched = download.run(integer("connections", settings["connections"], 1, 32))
    log.info(f"{out} is whole and matches its checksums; {fetched:,} files were fetched")
