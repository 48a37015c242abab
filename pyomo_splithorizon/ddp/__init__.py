"""Cuts, the loop, the two stages, recovery and the certificate."""
