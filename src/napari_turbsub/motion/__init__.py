"""Finding how the scene moves in each frame, and undoing that."""
