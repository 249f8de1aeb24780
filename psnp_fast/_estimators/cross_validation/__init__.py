"""Choosing q, the ridge and alpha by cross-validation."""
