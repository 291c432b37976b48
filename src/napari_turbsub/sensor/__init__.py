"""What the camera adds to the scene: finding it, and taking it out."""
