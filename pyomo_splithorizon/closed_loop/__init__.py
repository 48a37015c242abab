"""Shrinking and receding horizons, and scenarios."""
