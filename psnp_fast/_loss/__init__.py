"""The smooth term f, behind the interface in base.py."""
