"""One picture from many frames: the weights, the sums and the evidence."""
