"""Cuts, the loop, the two stages, recovery and its check."""
