"""What is done to the fused picture."""
