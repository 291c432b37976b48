"""Random blurred recordings: for judging the sharpening, and for fitting its estimate."""
