"""Following the scene through a recording, as one shift for each frame."""
