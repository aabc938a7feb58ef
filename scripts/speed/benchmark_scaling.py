"""What a training step costs in `cpu`, `gpu` and `paper`, and the time that this suggests; in results/scaling.csv.

python -m scripts.speed.benchmark_scaling

FLOPs are those of the matrix products, convolutions and attention in a forward and a backward pass, as torch counts
them. Memory is that of the tensors kept for the backward pass, in float32. Both are measured with one and with two
records of the experiment's length, and carried to its batch along the line through the two. To memory are added the
weights, their gradients, their average and the optimiser's state.
"""

import numpy as np
import torch
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.utils.flop_counter import FlopCounterMode

from ecgsynth.cli.build import build_data
from ecgsynth.cli.config import settings
from ecgsynth.models.hybrid.batches import Batches, BatchNoise, Sampling, ShapeBatches
from ecgsynth.models.hybrid.latents import Latents
from ecgsynth.models.hybrid.modules import AutoencoderModule, DenoiserModule, JointModule, PhaseModule, ShapePriorModule
from ecgsynth.models.hybrid.network import HybridModel
from ecgsynth.models.hybrid.recipe import Recipe
from scripts.results.result_rows import add_row

TRAINING_RECORDS = 17_441  # of PTB-XL
# An A100 has 312 TFLOP/s in 16 bits. We assume a tenth of that, and no step under 30 ms: small kernels wait for Python.
SUSTAINED_FLOPS, SHORTEST_STEP_S, EFFICIENCY_ON_EIGHT = 31.2e12, 0.03, 0.85


def cost(module: PhaseModule, batch: object) -> np.ndarray:
    """FLOPs and bytes."""
    kept, own = {}, {parameter.untyped_storage().data_ptr() for parameter in module.parameters()}

    def keep(tensor: torch.Tensor) -> torch.Tensor:
        kept[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage().nbytes()
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(keep, lambda tensor: tensor):
        loss = module.loss_terms(batch, BatchNoise(batch.noise_key, module.device))["loss"]
    del loss
    with FlopCounterMode(display=False) as counter, sdpa_kernel(SDPBackend.MATH):  # the CPU's fused one is not counted
        module.loss_terms(batch, BatchNoise(batch.noise_key, module.device))["loss"].backward()
    return np.array([counter.get_total_flops(), sum(size for at, size in kept.items() if at not in own)], float)


def step_cost(module: PhaseModule, latents: Latents) -> np.ndarray:
    """Mean FLOPs over the phase's crops, and the bytes of the longest."""
    model, phase, costs = module.model, module.phase, []
    for seconds in phase.crop_seconds:
        pair = []
        for sampling in (Sampling(size, (seconds,)) for size in (1, 2)):
            if isinstance(module, ShapePriorModule):
                batches = ShapeBatches(latents, sampling, (0,))
            elif isinstance(module, DenoiserModule):
                batches = Batches(latents.records, sampling, (0,), multiple=model.denoiser.fold, latents=latents)
            else:
                batches = Batches(latents.records, sampling, (0,), multiple=model.autoencoder.multiple)
            pair.append(cost(module, batches.micro_batch(0)))
        costs.append(pair[0] + (phase.batch_size - 1) * (pair[1] - pair[0]))
    return np.array([np.mean(costs, axis=0)[0], np.max(costs, axis=0)[1]])


def main() -> None:
    for experiment in ("cpu", "gpu", "paper"):
        config = settings("train", [f"experiment={experiment}", "data=gaussian", "data.limit=2", "data.workers=1"])
        records, model = build_data(config["data"]).records("train"), HybridModel(config["model"], config["data"]["fs"])
        latents = Latents(records.folder / f"scaling-{experiment}", model.eval(), records)
        model.distilled_guidance = 1.0  # as in the phase `shapes`
        second = JointModule if config["phase2"]["joint"] else DenoiserModule
        for name, kind in {"phase1": AutoencoderModule, "shapes": ShapePriorModule, "phase2": second}.items():
            if name == "shapes" and not model.shapes:
                continue
            recipe = Recipe.from_settings(config)
            phase = recipe.phases[name]
            module, steps = kind(model, phase, recipe.loss, 1), phase.total_steps(TRAINING_RECORDS, 1)
            flops, kept = step_cost(module, latents)
            trained, every = (
                sum(one.numel() for one in part.parameters()) for part in (module.trained_network(), model)
            )
            row = {"experiment": experiment, "phase": name, "parameters": trained, "batch": phase.batch_size}
            row |= {"steps": steps, "gflop_per_step": flops / 1e9, "gb": (kept + 4 * (3 * trained + 2 * every)) / 1e9}
            hours = steps * max(flops / SUSTAINED_FLOPS, SHORTEST_STEP_S) / 3600
            row |= {"estimated_hours_on_1": hours, "estimated_hours_on_8": hours / 8 / EFFICIENCY_ON_EIGHT}
            add_row("scaling", "python -m scripts.speed.benchmark_scaling", row, ("experiment", "phase"))


if __name__ == "__main__":
    main()
