"""One class for each storage, behind the interface in base.py."""
