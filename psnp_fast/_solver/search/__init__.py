"""The search for low minima, on a working set. Start with local_search.py; src/core.pyx defines the terms."""
