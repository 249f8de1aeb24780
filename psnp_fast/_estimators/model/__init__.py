"""The fitted model: its record and predictions (record.py), summary (summary.py) and file (stored.py)."""
