"""Mending single frames, and measuring what may be wrong with them."""
