"""Bounds, envelopes, balance rows and the a priori error bound."""
