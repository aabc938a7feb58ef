"""Timelines, Holter days and exercise tests."""
