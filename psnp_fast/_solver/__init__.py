"""The paper's Algorithms 2 and 3; the loop itself is in psnp.py."""
