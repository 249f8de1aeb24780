"""Looking for low minima. src/core.pyx fixes the words: unit, level, scan, working set, gain."""
