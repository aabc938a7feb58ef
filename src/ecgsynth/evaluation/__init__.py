"""Scoring generators: `evaluate` in api.py is the entry point, and metric_info.py is the table of metrics.

metrics/ holds those that need only the records, and tables/ the comparison of runs.
"""
