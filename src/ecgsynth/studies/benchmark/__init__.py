"""The augmentation study: does training on generated records help on real patients?"""
