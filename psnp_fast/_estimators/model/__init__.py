"""The fitted model: its record (record.py), predictions (predict.py), summary (summary.py) and file (stored.py)."""
