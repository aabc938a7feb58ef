"""Noise schedule, sampler and guidance: functions of tensors."""
