"""Which problems to give the iteration, and from where."""
