"""Latents of whole records, encoded once so that the denoiser can train alone."""

from pathlib import Path

import numpy as np
import torch

from ecgsynth.data.cache import CachedRecords
from ecgsynth.data.shards import Shards, shard_path, write_shard
from ecgsynth.generators.hybrid_model import HybridModel
from ecgsynth.io.progress import progress
from ecgsynth.nn.conditioning import Labels

_SHARD_SIZE = 256


@torch.no_grad()
def cache_latents(folder: Path, model: HybridModel, records: CachedRecords) -> Shards:
    """Encode the shards that `folder` lacks. The caller gives each autoencoder and split a folder of its own."""
    hop, device = model.autoencoder.hop, model.schedule.device
    lengths, shards = records.signals.lengths // hop, np.arange(len(records)) // _SHARD_SIZE
    missing = [shard for shard in np.unique(shards) if not shard_path(folder, shard).exists()]
    for shard in progress(missing, len(missing), "Encoding records, by shard"):
        latents = []
        for i in np.flatnonzero(shards == shard).tolist():
            signal = torch.from_numpy(records.signals.read(i, 0, lengths[i] * hop))[None].to(device)
            signal = model.autoencoder.complete(signal, torch.from_numpy(records.present[i : i + 1]).to(device))
            latents.append(model.encode(signal, Labels.of([records.conditions[i]]).to(device))[0].T.cpu().numpy())
        write_shard(shard_path(folder, shard), latents, model.autoencoder.latent_channels)
    return Shards(folder, shards, lengths)
