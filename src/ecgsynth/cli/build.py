"""Objects from settings, for the verbs that share them."""

from pathlib import Path
from typing import TYPE_CHECKING

from ecgsynth.cli.config import Settings
from ecgsynth.core.errors import InputError, switch
from ecgsynth.core.targets import instantiate
from ecgsynth.generators.base import Generator
from ecgsynth.generators.registry import load
from ecgsynth.storage import migrate

if TYPE_CHECKING:
    from ecgsynth.data.datamodule import ECGDataModule


def build_data(data: Settings) -> "ECGDataModule":
    from ecgsynth.data.corpus import Preparation

    try:
        corpus = instantiate(migrate.moved_targets(data["corpus"]), "data.corpus")
    except (TypeError, ValueError, AttributeError) as error:  # a setting of the wrong type, such as data.root=null
        raise InputError(str(error)) from None
    preparation = Preparation(data["fs"], data["band_hz"], data["clip_sigma"])

    from ecgsynth.data.datamodule import ECGDataModule  # after the checks above, as Lightning is slow to import

    return ECGDataModule(
        corpus,
        preparation,
        seconds=data["seconds"],
        batch_size=data["batch_size"],
        num_workers=data["loader_workers"],
        limit=data["limit"],
        cache_dir=data["cache_dir"],
        cache_workers=data["workers"],
        extra_root=data.get("extra_root"),
    )


def load_generator(settings: Settings) -> Generator:
    if not isinstance(settings["options"], dict):
        raise InputError(f"give each option its own key, as generator.steps=10; got options={settings['options']}")
    return load(settings["generator"], **settings["options"])


def flag(settings: Settings, key: str) -> bool:
    return switch(key, settings[key])


def out_folder(settings: Settings) -> Path:
    """The folder `out`, which need not exist yet."""
    if not settings["out"]:
        raise InputError("out must name a folder")
    out = Path(settings["out"]).expanduser()
    nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"out must be a folder, but {nearest} is a file")
    return out
