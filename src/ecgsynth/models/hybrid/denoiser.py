"""The hybrid paper's denoiser: blocks of attention, S4 and Mamba, cross-attention and a feed-forward layer."""

import math

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor, nn

from ecgsynth.core.errors import InputError, integer
from ecgsynth.models.hybrid.conditioning import FEATURES, BeatSchedule, ConditionBatch, ConditionTokens
from ecgsynth.models.hybrid.latent_space import Guide
from ecgsynth.nn.layers import NOISE_FEATURES, mlp, modulate, noise_features, zero_linear
from ecgsynth.nn.mamba import Mamba
from ecgsynth.nn.s4 import S4


def _attend(q: Tensor, k: Tensor, v: Tensor, heads: int, mask: Tensor | None = None) -> Tensor:
    q, k, v = (rearrange(x, "b l (h d) -> b h l d", h=heads) for x in (q, k, v))
    if q.is_cpu and q.dtype == torch.bfloat16:  # there, the fused kernel's gradient is several times slower
        scores = (q * q.shape[-1] ** -0.5) @ k.mT
        out = (scores if mask is None else scores.masked_fill(~mask, -math.inf)).softmax(dim=-1) @ v
    else:
        out = F.scaled_dot_product_attention(q, k, v, mask)
    return rearrange(out, "b h l d -> b l (h d)")


class SelfAttention(nn.Module):
    """Gated self-attention. It has no positional encoding, so it suits any length: the state spaces and the beat
    schedule tell a token where it is. The gate lets a token choose what to take from the other beats."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.project = nn.Linear(width, 4 * width, bias=False)
        self.out = zero_linear(width, width)

    def forward(self, x: Tensor) -> Tensor:
        q, k, v, gate = self.project(x).chunk(4, dim=-1)
        return self.out(_attend(q, k, v, self.heads) * gate.sigmoid())


class StateSpace(nn.Module):
    """S4 and Mamba side by side."""

    def __init__(self, width: int, heads: int, states: int) -> None:
        super().__init__()
        self.to_s4 = nn.Linear(width, width // 2, bias=False)
        self.s4 = S4(width // 2, states // 2)
        self.mamba = Mamba(width, width // 2, max(1, heads // 4), states)
        self.out = zero_linear(width, width)

    def forward(self, x: Tensor) -> Tensor:
        return self.out(torch.cat([F.gelu(self.s4(self.to_s4(x))), self.mamba(x)], dim=-1))


class CrossAttention(nn.Module):
    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = max(1, heads // 2)
        self.query = nn.Linear(width, width // 2, bias=False)
        self.key_value = nn.Linear(width, width, bias=False)
        self.out = zero_linear(width // 2, width)

    def forward(self, x: Tensor, tokens: Tensor, present: Tensor) -> Tensor:
        k, v = self.key_value(tokens).chunk(2, dim=-1)
        return self.out(_attend(self.query(x), k, v, self.heads, present[:, None, None]))


class Block(nn.Module):
    """The noise level and the condition scale and shift each layer's normalised input."""

    def __init__(self, width: int, heads: int, states: int, expansion: int, state_space: bool) -> None:
        super().__init__()
        self.modulation = zero_linear(width, 4 * width)
        self.attention = SelfAttention(width, heads)
        self.state_space = StateSpace(width, heads, states) if state_space else None
        self.cross_attention = CrossAttention(width, heads)
        self.feed_forward = nn.Sequential(
            nn.Linear(width, expansion * width), nn.GELU(), zero_linear(expansion * width, width)
        )

    def forward(self, x: Tensor, summary: Tensor, tokens: Tensor, present: Tensor) -> Tensor:
        first, second = self.modulation(summary).chunk(2, dim=-1)
        h = modulate(x, first)
        x = x + self.attention(h)
        if self.state_space is not None:
            x = x + self.state_space(h)
        x = x + self.cross_attention(F.layer_norm(x, x.shape[-1:]), tokens, present)
        return x + self.feed_forward(modulate(x, second))


def to_tokens(x: Tensor, fold: int, overlap: int) -> Tensor:
    """(B, L, C) → (B, ⌈L / fold⌉, (fold + 2·overlap)·C): `fold` steps, and `overlap` more on each side."""
    padded = F.pad(x, (0, 0, overlap, overlap + -x.shape[1] % fold))
    return padded.unfold(1, fold + 2 * overlap, fold).mT.flatten(2)


def from_tokens(tokens: Tensor, fold: int, overlap: int, length: int) -> Tensor:
    """The transpose of `to_tokens`, → (B, length, C): where tokens overlap, their steps are added."""
    pieces = tokens.unflatten(2, (fold + 2 * overlap, -1)).split(fold, dim=2)
    if len(pieces) == 1:
        return pieces[0].flatten(1, 2)[:, :length]
    shifted = [F.pad(piece, (0, 0, 0, fold - piece.shape[2], k, len(pieces) - 1 - k)) for k, piece in enumerate(pieces)]
    return sum(shifted[1:], shifted[0]).flatten(1, 2)[:, overlap : overlap + length]


class Denoiser(nn.Module):
    """The hybrid's diffusion network. The keywords are those of `model.denoiser` in its config.

    Args:
        channels: C, of the latent.
        step_s: the seconds in a latent step. `fold` of them make one token.
        guided: whether it models only the residual around a Guide, and is conditioned on that.
        overlap: a token also reads, and adds to, this many latent steps on each side. It gains nothing, and no
            config sets it; but stored weights may have it, and no network without it is equal to theirs.
    """

    def __init__(
        self,
        channels: int,
        step_s: float,
        guided: bool = False,
        *,
        fold: int,
        width: int,
        blocks: int,
        heads: int,
        states: int,
        expansion: int,
        state_space: bool,
        beat_schedule: bool,
        overlap: int = 0,
    ) -> None:
        super().__init__()
        if heads not in (1, 2, 4, 8, 16, 32) or width % (4 * heads):
            raise InputError(
                f"model.denoiser needs a power of two for heads and a multiple of 4 × heads for width; "
                f"got {heads} and {width}"
            )
        self.fold, self.token_s = fold, fold * step_s
        self.overlap = integer("model.denoiser.overlap", overlap, 0, 2 * fold)
        token_steps = fold + 2 * overlap
        self.embed = nn.Linear(token_steps * ((1 + guided) * channels + 1), width)
        self.schedule = mlp(FEATURES, width, width) if beat_schedule else None
        self.noise_level = mlp(NOISE_FEATURES + guided * channels, width, width)
        self.condition = ConditionTokens(width)
        self.blocks = nn.ModuleList(Block(width, heads, states, expansion, state_space) for _ in range(blocks))
        self.modulation = zero_linear(width, width)
        self.out = zero_linear(width, token_steps * channels * (3 if guided else 1))

    def forward(
        self,
        x: Tensor,
        log_snr: Tensor,
        known: Tensor,
        labels: ConditionBatch,
        beats: BeatSchedule,
        guide: Guide | None = None,
    ) -> Tensor:
        """Predict v, or the noise.

        Args:
            x: (B, L, C) noisy latents, at unit variance.
            log_snr: (B,) their noise levels.
            known: (B, L) bool, the steps of x that are given clean, for continuation and inpainting.

        Returns:
            (B, L, C).
        """
        length = x.shape[1]
        global_features = [noise_features(log_snr)]
        step_features = [x, 2 * known[..., None].to(x.dtype)]
        if guide is not None:
            global_features.append(guide.levels)
            step_features.append(guide.latent)
        h = self.embed(to_tokens(torch.cat(step_features, dim=-1), self.fold, self.overlap))
        if self.schedule is not None:
            h = h + self.schedule(beats.features(h.shape[1], self.token_s))
        tokens, present = self.condition(labels)
        summary = F.silu(self.noise_level(torch.cat(global_features, dim=1)) + tokens.sum(dim=1))
        for block in self.blocks:
            h = block(h, summary, tokens, present)
        # No last normalisation: a QRS is many times the size of the baseline, and its token must stay so.
        out = self.out(h * (1 + self.modulation(summary)[:, None]))
        out = from_tokens(out, self.fold, self.overlap, length)
        if guide is None:
            return out
        # Learned skip connections, so that the input and the guide need not pass through the blocks.
        direct, noise_gain, guide_gain = out.chunk(3, dim=-1)
        return direct + noise_gain * x + guide_gain * guide.latent
