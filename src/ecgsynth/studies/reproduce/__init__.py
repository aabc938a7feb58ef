"""The papers' tables, each from one command."""
