"""From the basis to twelve leads, through GraphSAGE on a graph of the leads."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor, nn

from ecgsynth.core.errors import InputError, one_of
from ecgsynth.core.leads import LAW_PROJECTION, LEADS
from ecgsynth.core.targets import TARGET, instantiate

# Chest and limb leads that look at the heart from much the same, or the opposite, side.
_CHEST_LIMB_EDGES = {
    ("V1", "aVR"): 0.3,
    ("V1", "I"): -0.2,
    ("V2", "aVL"): 0.2,
    ("V5", "I"): 0.3,
    ("V5", "II"): 0.3,
    ("V6", "I"): 0.3,
    ("V6", "II"): 0.3,
}


def prior_adjacency() -> tuple[np.ndarray, np.ndarray]:
    """(12, 12) symmetric weights, and the 44 entries (31%) of them that `mixed` learns.

    Between limb leads the weights are the lead laws: in a lawful signal, a lead's neighbours summed with
    these weights are proportional to the lead itself.
    """
    weights, learned = LAW_PROJECTION.copy(), np.zeros((12, 12), bool)
    distance = np.abs(np.subtract.outer(range(6), range(6)))
    weights[6:, 6:], learned[6:, 6:] = np.exp(-distance), distance > 0
    for (chest, limb), weight in _CHEST_LIMB_EDGES.items():
        i, j = LEADS.index(chest), LEADS.index(limb)
        weights[[i, j], [j, i]], learned[[i, j], [j, i]] = weight, True
    np.fill_diagonal(weights, 0)
    return ((weights + weights.T) / 2).round(12), learned


class Adjacency(nn.Module):
    """`fixed`: the prior. `mixed`: the prior, with its chest entries learned. `learned`: no prior at all."""

    prior: Tensor
    learned: Tensor

    def __init__(self, kind: str) -> None:
        super().__init__()
        kind = one_of("adjacency", kind, ("mixed", "fixed", "learned"))
        prior, learned = prior_adjacency()
        if kind != "mixed":
            learned[:] = kind == "learned"
        if kind == "learned":
            prior[:] = 1 / 12
        self.register_buffer("prior", torch.tensor(prior, dtype=torch.float32))
        self.register_buffer("learned", torch.tensor(learned))
        self.offsets = nn.Parameter(torch.zeros(12, 12))

    def forward(self) -> Tensor:
        """(12, 12), symmetric after every update."""
        return self.prior + self.learned * (self.offsets + self.offsets.T) / 2


class GraphSAGE(nn.Module):
    """A GraphSAGE layer (Hamilton et al., 2017) on a dense graph. It has the interface and the weights of
    torch-geometric's DenseSAGEConv, which takes seconds to import."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.lin_rel = nn.Linear(inputs, outputs, bias=False)
        self.lin_root = nn.Linear(inputs, outputs)

    def forward(self, x: Tensor, adjacency: Tensor) -> Tensor:
        """x: (B, nodes, inputs). adjacency: (nodes, nodes), with normalised rows. → (B, nodes, outputs)."""
        x = x.transpose(0, 1)  # with the nodes first, the neighbours of the whole batch are one matrix product
        neighbours = (adjacency @ x.flatten(1)).view(x.shape)
        return (self.lin_root(x) + self.lin_rel(neighbours)).transpose(0, 1)


class LeadGraph(nn.Module):
    """A linear map puts the basis on the twelve nodes; graph layers then correct it, once for each `patch` samples.
    With `layers=0` the linear map is all there is.

    `layer` is the config of a class like torch-geometric's dense layers: it is made with the numbers of input and
    output features, and called with x (B, nodes, features) and the adjacency (nodes, nodes).
    """

    def __init__(
        self, basis: int, layer: Mapping[str, Any], layers: int, width: int, patch: int, dropout: float, adjacency: str
    ) -> None:
        super().__init__()
        self.patch, self.dropout = patch, dropout
        self.to_nodes = nn.Linear(basis, len(LEADS), bias=False)
        self.layers = nn.ModuleList(_layer(layer, width if i else patch, width) for i in range(layers))
        if layers:
            self.adjacency = Adjacency(adjacency)
            self.node_bias = nn.Parameter(torch.randn(len(LEADS), width) * 0.1)
            self.out = nn.Linear(width, patch, bias=False)
            nn.init.zeros_(self.out.weight)

    def forward(self, basis: Tensor) -> Tensor:
        """(B, T, basis) → (B, T, 12)."""
        leads = self.to_nodes(basis)
        if not self.layers:
            return leads
        # The lead laws have negative weights, so it is each row's magnitudes that sum to 1.
        adjacency = self.adjacency()
        adjacency = adjacency / adjacency.abs().sum(dim=1, keepdim=True).clamp(min=1e-6)
        x = rearrange(leads, "b (l p) c -> c (b l) p", p=self.patch)
        for layer in self.layers:
            x = layer(x.transpose(0, 1), adjacency).transpose(0, 1)
            x = F.dropout(F.relu(x + self.node_bias[:, None]), self.dropout, self.training)
        return leads + rearrange(self.out(x), "c (b l) p -> b (l p) c", b=len(leads))


def _layer(config: Mapping[str, Any], inputs: int, outputs: int) -> nn.Module:
    key = "model.autoencoder.graph.layer"
    layer = instantiate({**config, "_args_": [inputs, outputs]}, key)
    if not isinstance(layer, nn.Module):
        raise InputError(f"{key}.{TARGET} must be a torch.nn.Module, and {config[TARGET]} is not")
    return layer
