"""Corpora, their cache and their DataModules."""
