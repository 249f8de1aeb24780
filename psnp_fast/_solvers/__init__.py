"""The public solvers: check the arguments, run a search, finish with PSNP, and build a result."""
