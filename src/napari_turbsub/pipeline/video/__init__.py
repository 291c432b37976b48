"""`restore_video`: a steady frame for every frame."""
