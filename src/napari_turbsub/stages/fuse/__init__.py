"""Weighing the aligned frames, and summing them."""
