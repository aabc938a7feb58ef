"""The shape prior: a diffusion model of a patient's beat templates, and of how much the record varies around them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor, nn

from ecgsynth.core.beats import BEAT_CLASSES
from ecgsynth.core.errors import InputError, integer, number
from ecgsynth.core.leads import INDEPENDENT, LEADS
from ecgsynth.core.statements import STATEMENTS
from ecgsynth.models.hybrid.conditioning import ConditionBatch
from ecgsynth.nn.devices import constant
from ecgsynth.nn.layers import NOISE_FEATURES, dropout, mlp, modulate, noise_features, zero_linear
from ecgsynth.signal.beat_shapes import KNOTS_S

SHAPE = (len(INDEPENDENT), len(KNOTS_S))
DISTORTIONS = 7
_TOKEN = 8 * len(INDEPENDENT)  # the numbers in one: eight knots of each lead
_LEVEL_WEIGHT = 0.5  # of a log level, beside shapes of unit variance
_RMS = 0.4
_HEADS = 4
_DROPOUT = 0.1  # in the MLP, which is the first part to memorise
_READ, _WRITTEN = 80, 128  # the first principal components that the MLP reads, and that it predicts

# What one unit of each distortion is: log duration, seconds of shift, log limb gain, radians of frontal axis,
# log chest gain, its tilt from V1 to V6, and electrode spacings by which the chest leads slide.
_DISTORTION_UNITS = (0.06, 0.004, 0.15, 0.2, 0.15, 0.12, 0.3)
_I_II_FROM_PLANE = ((1.0, 0.0), (0.5, math.sqrt(3) / 2))
_PLANE_FROM_I_II = ((1.0, 0.0), (-1 / math.sqrt(3), 2 / math.sqrt(3)))


class ShapeRequest(NamedTuple):
    """The conditioning of the shape prior: which of a patient's templates is wanted, and what is known of them.

    beat_class: (B, 5) one-hot.
    dominant: (B, 8, knots) in mV, the patient's dominant beat; zero if it is unknown.
    known_leads: (B, 12), 1 for the leads in which `dominant` is known.
    is_ectopic: (B,), 1 if the wanted beat is not the dominant one.
    distortion: (B, DISTORTIONS), the augmentation of a training sample; zero when generating.
    dropout: (B, K), a training sample's uniform numbers for dropout; K is 0 when generating.
    """

    beat_class: Tensor
    dominant: Tensor
    known_leads: Tensor
    is_ectopic: Tensor
    distortion: Tensor
    dropout: Tensor

    @classmethod
    def of(cls, classes: Tensor) -> "ShapeRequest":
        """A request for dominant beats of these class indices (B,), with nothing known."""
        one_hot = (classes[:, None] == torch.arange(len(BEAT_CLASSES), device=classes.device)).float()
        unknown = (one_hot.new_zeros(len(classes), *size) for size in (SHAPE, [len(LEADS)], [], [DISTORTIONS], [0]))
        return cls(one_hot, *unknown)

    def given_dominant(self, dominant: Tensor, where: Tensor | None = None) -> "ShapeRequest":
        """This request, but for ectopic beats of patients whose dominant beats are (B, 8, knots). `where`, (B,) bool,
        limits that to some rows."""
        is_ectopic = self.is_ectopic + (1 if where is None else where)
        known_leads = self.known_leads + is_ectopic[:, None]
        return self._replace(
            dominant=dominant * is_ectopic[:, None, None], known_leads=known_leads, is_ectopic=is_ectopic
        )


class ShapeSpace(nn.Module):
    """The principal components of a template and its levels.

    Each component is scaled so that its `std` is the square root of its true one. Diffusion then decides the large
    components first, and the small ones still count in the loss.
    """

    scale_mv: Tensor
    mean: Tensor
    axes: Tensor
    spread: Tensor
    std: Tensor

    def __init__(self, channels: int, components: int) -> None:
        super().__init__()
        self.channels, self.tokens = channels, math.prod(SHAPE) // _TOKEN + math.ceil(channels / _TOKEN)
        components = integer("model.shapes.components", components, 1, math.prod(SHAPE))
        self.register_buffer("scale_mv", torch.ones(()))
        self.register_buffer("mean", torch.zeros(self.tokens * _TOKEN))
        self.register_buffer("axes", torch.eye(self.tokens * _TOKEN, components))
        self.register_buffer("spread", torch.ones(components))
        self.register_buffer("std", torch.ones(components))

    def calibrate(self, shapes: Tensor, levels: Tensor) -> None:
        self.scale_mv.copy_(shapes.std())
        flat = self._flat(shapes, levels).double()
        variances, axes = (part[..., -len(self.std) :].flip(-1) for part in torch.linalg.eigh(flat.T.cov()))
        self.mean.copy_(flat.mean(dim=0))
        self.axes.copy_(axes)
        self.spread.copy_(variances.clamp(min=1e-7 * variances[0] + 1e-12).sqrt())
        self.std.copy_(_RMS * (self.spread / self.spread.mean()).sqrt())

    def forward(self, shapes: Tensor, levels: Tensor) -> Tensor:
        """(B, 8, knots) in mV and log levels (B, C) → (B, 1, components)."""
        with torch.autocast(shapes.device.type, enabled=False):
            return ((self._flat(shapes, levels) - self.mean) @ self.axes * (self.std / self.spread))[:, None]

    def inverse(self, x: Tensor) -> tuple[Tensor, Tensor]:
        flat, size = (x[:, 0] * (self.spread / self.std)) @ self.axes.T + self.mean, math.prod(SHAPE)
        shapes = rearrange(flat[:, :size], "b (k c) -> b c k", c=SHAPE[0]) * self.scale_mv
        return shapes, flat[:, size : size + self.channels] / _LEVEL_WEIGHT

    def _flat(self, shapes: Tensor, levels: Tensor) -> Tensor:
        flat = torch.cat([rearrange(shapes / self.scale_mv, "b c k -> b (k c)"), levels * _LEVEL_WEIGHT], dim=1)
        return F.pad(flat, (0, len(self.mean) - flat.shape[1]))


class _Block(nn.Module):
    def __init__(self, width: int, tokens: int) -> None:
        super().__init__()
        distance = (torch.arange(tokens)[:, None] - torch.arange(tokens)).abs()
        self.attention_bias = nn.Parameter(-distance * torch.linspace(1, 0, _HEADS)[:, None, None] ** 2)
        self.modulation = nn.Parameter(torch.zeros(4 * width))
        self.project = nn.Linear(width, 3 * width, bias=False)
        self.out = zero_linear(width, width)
        self.feed_forward = nn.Sequential(nn.Linear(width, 3 * width), nn.GELU(), zero_linear(3 * width, width))

    def forward(self, x: Tensor, modulation: Tensor) -> Tensor:
        first, second = (modulation + self.modulation.to(x.dtype)).chunk(2, dim=-1)
        q, k, v = self.project(modulate(x, first)).unflatten(-1, (3, _HEADS, -1)).permute(2, 0, 3, 1, 4)
        # With the keys along a leading dimension, the softmax over so few of them is several times faster on a CPU.
        scores = (k @ q.mT) * q.shape[-1] ** -0.5 + self.attention_bias.mT.to(q.dtype)
        weights = scores.permute(2, 0, 1, 3).contiguous().softmax(dim=0).permute(1, 2, 3, 0)
        x = x + self.out((weights @ v).transpose(1, 2).flatten(2))
        return x + self.feed_forward(modulate(x, second))


class _WholeBeat(nn.Module):
    """An MLP on the conditions and the beat's largest components. A statement is a pattern over the whole beat, which
    the tokens, each a short stretch of it, learn only slowly."""

    def __init__(self, condition_size: int, components: int, width: int, summary_width: int) -> None:
        super().__init__()
        self.read, self.written = min(_READ, components), min(_WRITTEN, components)
        self.embed = nn.Linear(condition_size + self.read, width)
        self.hidden = mlp(width, width, width)
        self.to_tokens = nn.Linear(width, summary_width + self.written)
        self.out = zero_linear(width, self.written)

    def forward(self, condition: Tensor, estimate: Tensor, draws: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(B, features) and the estimate (B, components) at unit variance → a summary (B, D) for all tokens; a shape
        for them to read; and its own share of the prediction. The last two are in the first components."""
        h = self.embed(torch.cat([condition, estimate[:, : self.read]], dim=1))
        h = dropout(F.gelu(h + self.hidden(F.gelu(h))), _DROPOUT, draws)
        for_tokens = self.to_tokens(h)
        return for_tokens[:, : -self.written], 2 * for_tokens[:, -self.written :], self.out(h)


class ShapePrior(nn.Module):
    """A transformer whose tokens are stretches of the beat, led by an MLP that sees all of it.

    Diffusion runs in principal components, where the scalings alone get means and covariances right. The network
    sees those projected back into time, where the remaining structure is local.
    """

    def __init__(self, channels: int, *, components: int, width: int, blocks: int, mlp_ratio: float) -> None:
        super().__init__()
        if width % _HEADS:
            raise InputError(f"model.shapes.width must be a multiple of {_HEADS}, not {width}")
        self.space = ShapeSpace(channels, components)
        condition_size = 2 * len(BEAT_CLASSES) + 3 + len(STATEMENTS) + len(LEADS) + DISTORTIONS + 2 + NOISE_FEATURES
        self.condition = mlp(condition_size, 2 * width, width)
        self.modulation = zero_linear(width, 5 * width)
        mlp_width = round(width * number("model.shapes.mlp_ratio", mlp_ratio, 0))
        self.whole_beat = _WholeBeat(condition_size, components, mlp_width, width) if mlp_width else None
        self.embed = nn.Linear((4 if mlp_width else 3) * _TOKEN, width)
        self.position = nn.Parameter(torch.randn(self.space.tokens, width) * 0.5)
        self.blocks = nn.ModuleList(_Block(width, self.space.tokens) for _ in range(blocks))
        self.out = zero_linear(width, _TOKEN)

    @torch.no_grad()
    def start_from(self, weights: Mapping[str, Tensor]) -> None:
        """Take the parameters of another prior. Its latent may need more or fewer tokens for the levels, which come
        last; any further tokens start as copies of its last one."""
        tokens = torch.arange(self.space.tokens).clamp(max=len(weights["position"]) - 1)
        for name, parameter in self.named_parameters():
            theirs = weights[name]
            if name == "position":
                theirs = theirs[tokens]
            elif name.endswith("attention_bias"):
                theirs = theirs[:, tokens][:, :, tokens]
            parameter.copy_(theirs)
        self.position[len(weights["position"]) :] *= -1  # or the copies could never be told apart

    def forward(
        self, x: Tensor, estimate: Tensor, log_snr: Tensor, labels: ConditionBatch, request: ShapeRequest
    ) -> Tensor:
        """Predict v for a noisy x (B, 1, components) at unit variance, at the levels `log_snr` (B,).
        `estimate`, of the same shape, is the linear estimate of the clean x."""
        space = self.space
        label_features = (labels.beat_class, labels.attributes, 3 * labels.statements, labels.upsampled[:, None])
        request_features = (
            2 * request.beat_class,
            request.known_leads / 2,
            2 * request.is_ectopic[:, None],
            request.distortion,
        )
        condition = torch.cat([*label_features, *request_features, noise_features(log_snr)], dim=1)
        summary, shown, direct = self.condition(condition), [1.5 * x, estimate * (space.spread / space.std)], 0 * x
        if self.whole_beat is not None:
            of_whole, *parts = self.whole_beat(condition, estimate[:, 0] / space.std, request.dropout)
            hint, direct = (F.pad(part, (0, x.shape[2] - part.shape[1]))[:, None] for part in parts)
            summary, shown = summary + of_whole, [*shown, hint]
        in_time = torch.cat(shown, dim=1) @ space.axes.T
        dominant = rearrange(request.dominant / space.scale_mv, "b c k -> b 1 (k c)").to(in_time.dtype)
        views = torch.cat([in_time, F.pad(dominant, (0, in_time.shape[2] - dominant.shape[2]))], dim=1)
        h = self.embed(rearrange(views, "b v (l p) -> b l (v p)", p=_TOKEN))
        h = h + self.position.to(h.dtype) + summary[:, None]
        modulation, gain = self.modulation(F.silu(summary)).split([4 * h.shape[2], h.shape[2]], dim=1)
        for block in self.blocks:
            h = block(h, modulation)
        return self.out(h * (1 + gain[:, None])).flatten(1)[:, None] @ space.axes + direct


def distorted(shapes: Tensor, distortion: Tensor) -> Tensor:
    """Distort beat shapes (B, 8, knots) by the amounts in `distortion` (B, 7). Zeros change nothing.

    The network is conditioned on the amounts (Karras et al., 2022), so this augmentation keeps it from memorising
    records without leaking into what it generates.
    """
    with torch.autocast(shapes.device.type, enabled=False):
        stretch, shift, limb, turn, chest, tilt, slide = (distortion * constant(_DISTORTION_UNITS, shapes)).T[..., None]
        knots, leads = constant(KNOTS_S, shapes), torch.arange(6, device=shapes.device)
        times = (knots * stretch.exp() + shift).clamp(knots[0], knots[-1])
        left = (torch.searchsorted(knots, times, right=True) - 1).clamp(max=len(knots) - 2)
        place = (left + (times - knots[left]) / knots.diff()[left]) / (len(knots) - 1) * 2 - 1
        grid = torch.stack([place, torch.zeros_like(place)], dim=-1)[:, None]
        shapes = F.grid_sample(shapes[:, :, None], grid, "bicubic", "border", align_corners=True)[:, :, 0]

        to_leads, to_plane = constant(_I_II_FROM_PLANE, shapes), constant(_PLANE_FROM_I_II, shapes)
        rotation = torch.cat([turn.cos(), -turn.sin(), turn.sin(), turn.cos()], dim=1).view(-1, 2, 2)
        limbs = limb.exp()[..., None] * to_leads @ rotation @ to_plane
        slid = (1 - ((leads + slide).clamp(0, 5)[..., None] - leads).abs()).clamp(min=0)
        chests = (chest + tilt * (leads / 2.5 - 1)).exp()[..., None] * slid
        return torch.cat([limbs @ shapes[:, :2], chests @ shapes[:, 2:]], dim=1)
