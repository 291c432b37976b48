"""Fusing frames along the motion of the scene, for a steady video."""
